#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/base/codec.hpp"
#include "engine/base/hash.hpp"

// The names and the plain contents of a bucket's objects. See docs/buckets.md.
// Each decode() throws EBADMSG, whatever the bytes.
namespace trlmdb::replication::bucket {

inline constexpr uint64_t bucket_format = 1;
inline constexpr size_t usual_object_size = size_t{8} << 20;

// How far below the greatest generation a poll looks for segments that it has not seen.
inline constexpr uint64_t generations_listed = 8;

namespace folder {
inline const std::string keys = "keys/";
inline const std::string leases = "leases/";
inline const std::string locks = "locks/";
inline const std::string log = "log/";
inline const std::string packs = "packs/";
}  // namespace folder

// One history that needs no other. Pruning and refilling each begin a new one, and the greatest counts.
struct Epoch {
  uint64_t number = 0;

  // Of two that begin at once, the one that deletes must win.
  enum class Cause : uint64_t { refill = 1, prune = 2 };
  Epoch next(Cause cause, uint64_t random) const {
    return {((number >> 32) + static_cast<uint64_t>(cause)) << 32 | random >> 32};
  }
  bool is_plausible() const { return number < UINT64_MAX / 2; }  // Or else the name is junk.
  auto operator<=>(const Epoch&) const = default;
};

// Names sort as the ids do, so a segment is listed after its parents.
struct SegmentId {
  Epoch epoch{};
  uint64_t generation = 0;
  uint64_t nonce = 0;

  std::string name() const;
  static std::optional<SegmentId> parse(std::string_view name);
  void encode(Encoder& out) const { out.u64(epoch.number).u64(generation).u64(nonce); }
  static SegmentId decode(Decoder& in) { return {{in.u64()}, in.u64(), in.u64()}; }
  auto operator<=>(const SegmentId&) const = default;
};

struct PackId {
  Epoch epoch{};  // In which it was written. Later ones may go on using it.
  uint64_t nonce = 0;

  std::string name() const;
  static std::optional<PackId> parse(std::string_view name);
  void encode(Encoder& out) const { out.u64(epoch.number).u64(nonce); }
  static PackId decode(Decoder& in) { return {{in.u64()}, in.u64()}; }
  auto operator<=>(const PackId&) const = default;
};

// Blocks, each sealed on its own: first the chunks, then the lists. Or else a part of a long segment.
struct Pack {
  PackId id{};
  uint64_t size = 0;
  uint64_t lists_start = 0;

  void encode(Encoder& out) const;
  static Pack decode(Decoder& in);
  bool operator==(const Pack&) const = default;
};

struct Location {
  Digest hash{};
  PackId pack{};
  uint64_t offset = 0;
  uint64_t size = 0;
  bool is_partial = false;  // A list, below which the writer had lost a chunk.

  void encode(Encoder& out) const;
  static Location decode(Decoder& in);
  bool operator==(const Location&) const = default;
};

// The pieces of a segment, put together, are items: each a `str` that begins with one of these.
// Unknown ones are skipped.
enum class Item : char {
  pack = 'p',
  location = 'b',
  directive = 'd',
  operation = 'o',  // A byte that is 1 if the writer had replaced it, and a Delivery.
  unit_end = 'u',
  forgotten = 'f',
};
std::string encode_item(Item kind, std::string_view body);

struct Segment {
  struct Piece {
    std::optional<Pack> part{};
    std::string bytes{};  // If there is no part.
    bool operator==(const Piece&) const = default;
  };

  std::string node{};
  bool is_pruned_log = false;  // What its versions cover and it does not hold is to stay out of the epoch.
  std::vector<SegmentId> parents{};
  std::vector<Piece> pieces{};

  std::string encode() const;
  static Segment decode(std::string_view bytes, const SegmentId& id);
  bool operator==(const Segment&) const = default;
};

// Says that a node lacks content, so that no pack may go until it has what it needs in the present epoch.
struct Lease {
  std::string node;
  Epoch settled_in{};

  std::string encode() const { return Encoder().string(node).u64(settled_in.number).take(); }
  static Lease decode(std::string_view bytes);
};

}  // namespace trlmdb::replication::bucket
