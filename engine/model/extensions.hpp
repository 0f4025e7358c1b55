#pragma once

#include <optional>
#include <vector>

#include "engine/model/identity.hpp"
#include "engine/model/path.hpp"
#include "engine/model/stamp.hpp"

// What an operation carries beyond format 1. Each field is optional, and protocol 1 drops them all.
namespace trlmdb {

// One permission of one file or folder, as it stood at some time.
struct Gate {
  enum Class : uint8_t { others = 1, group = 2, owner = 4, everyone = 7 };

  uint32_t uid = 0;
  uint32_t gid = 0;
  uint8_t classes = 0;  // Those that it lets through.

  void encode(Encoder& out) const { out.varint(uid + 1U).varint(gid + 1U).byte(classes); }
  static Gate decode(Decoder& in);
  bool operator==(const Gate&) const = default;
};

// What the folders above a path allowed when an operation was made. Gates open to everyone are left out.
struct Readers {
  std::vector<Gate> search{};     // To reach the path.
  std::optional<Gate> listing{};  // To see its name in its folder.

  void require(const Gate& gate);  // Adds it to `search`, once.

  bool operator==(const Readers&) const = default;
};

struct Extensions {
  // The other half of a rename: for its put the version that was renamed, and for its delete the put.
  struct Counterpart {
    Path path;
    Stamp stamp;
    bool operator==(const Counterpart&) const = default;
  };

  struct Span {
    Stamp first;
    Stamp last;
    bool operator==(const Span&) const = default;
  };

  std::optional<Readers> readers{};
  Identity identity{};
  std::optional<Counterpart> rename{};
  bool in_order =
      false;  // Whatever its writer commits later has a stamp less than a second before it, or after.
  bool local = false;     // It never leaves this node.
  bool fleeting = false;  // It is dropped once it has been replaced.
  bool merged = false;    // Its parents were merged line by line.

  // Only on the way to a peer: what the sender has pruned just below this version, and of its amendments.
  std::optional<Span> pruned_versions{};
  std::optional<Span> pruned_attributes{};

  bool empty() const { return *this == Extensions{}; }
  void encode(Encoder& out) const;
  static Extensions decode(Decoder& in);  // Skips fields that it does not know.
  bool operator==(const Extensions&) const = default;
};

}  // namespace trlmdb
