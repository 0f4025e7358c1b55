#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "engine/model/attributes.hpp"
#include "engine/model/block.hpp"
#include "engine/model/extensions.hpp"
#include "engine/model/path.hpp"
#include "engine/model/stamp.hpp"

namespace trlmdb {

inline constexpr size_t max_small_size = size_t{16} << 10;  // The mount stores more than this as blocks.
inline constexpr size_t max_value_size = size_t{1} << 30;
inline constexpr size_t max_node_name_size = 255;

enum class Action : uint8_t { put, remove, amend };

// Says where a version's bytes are: whole under its stamp, or in the tree of blocks at `root`.
struct Content {
  uint64_t size = 0;
  uint64_t checksum = 0;  // Of a whole value; blocks have their own.
  std::optional<BlockRef> root{};

  static Content whole(std::string_view value) {
    return {value.size(), trlmdb::checksum(value), std::nullopt};
  }
  static Content in_blocks(const BlockRef& root) { return {root.size, 0, root}; }
  bool has_blocks() const { return root && !root->is_hole(); }
  bool matches(std::string_view value) const { return *this == whole(value); }

  void encode(Encoder& out) const;
  static Content decode(Decoder& in);

  bool operator==(const Content&) const = default;
};

// Stands for every version of one path that `writer` stamped below `below`.
struct Mark {
  WriterId writer{};
  Stamp below;

  bool operator==(const Mark&) const = default;
};

void encode_stamps(Encoder& out, const std::vector<Stamp>& stamps);
std::vector<Stamp> decode_stamps(Decoder& in);
void encode_marks(Encoder& out, const std::vector<Mark>& marks);
std::vector<Mark> decode_marks(Decoder& in);

// Enough to tell whether a store already holds an operation.
struct OperationId {
  Stamp stamp{};
  Kind kind = Kind::file;
  Action action = Action::put;
  bool bare = false;  // From the original: no parents, no node, default attributes.
  WriterId writer{};
  Stamp target{};  // The version that an amendment applies to.
  Path path{};

  bool is_version() const { return action != Action::amend; }

  void encode(Encoder& out) const;
  static OperationId decode(Decoder& in);

  bool operator==(const OperationId&) const = default;
};

// The unit of history and of replication: a version (a put or a delete), or an amendment to the
// attributes of one. A delete carries the attributes of what it removed.
struct Operation : OperationId {
  std::string node;
  std::vector<Stamp> parents;  // The versions that the writer replaced.
  std::vector<Mark> covers;    // Further ancestors, where pruning has broken the chain of parents.
  uint8_t fields = 0;          // Which attributes an amendment sets.
  Attributes attributes;
  Content content;
  Instant linked;  // When it added a name to its folder or took one away; zero if it did neither.
  uint64_t unchanged_ticks = 0;  // From the file's last change, its ctime, to the stamp.
  Extensions extensions{};

  static Operation from_original(const Stamp& stamp, const Key& key, std::string_view value);

  // Whether the original's tables and protocol can carry it.
  bool fits_original() const;

  void encode(Encoder& out) const;
  static Operation decode(Decoder& in);  // Validates every field, so the bytes may come from anyone.

  bool operator==(const Operation&) const = default;
};

}  // namespace trlmdb
