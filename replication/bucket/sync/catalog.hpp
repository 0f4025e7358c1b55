#pragma once

#include <functional>
#include <optional>
#include <set>

#include "engine/model/position.hpp"
#include "engine/storage/transaction.hpp"
#include "engine/store/store.hpp"
#include "replication/bucket/objects/format.hpp"

// What a store knows of its bucket, in Table::remote. It is committed with what it describes.
namespace trlmdb::replication::bucket::catalog {

// The first bytes of the rows of losses.hpp and exclusions.hpp.
inline constexpr char loss_tag = 'l';
inline constexpr char pruned_tag = 'c';

struct Standing {
  std::string key_id{};
  Epoch epoch{};
  uint64_t cursor = 0;          // The generation from which the next poll lists.
  std::set<SegmentId> tips{};   // Of the segments that were taken in, those that are no parent of another.
  uint64_t directives_sum = 0;  // When the epoch last had them all.
  uint64_t summary_sum = 0;     // Of the last summary of forgotten deletes that it got.
  bool has_read_earlier_epochs = false;
  bool has_written = false;
  bool is_settled = false;  // It needs nothing of earlier epochs any more.
  // An earlier lease is one that was written before the node last saw this epoch to be the greatest.
  enum class Leased : uint8_t { no, in_an_earlier_epoch, yes, as_settled };
  Leased leased = Leased::no;
  CopyId lessee{};  // Each copy of a store needs a lease of its own.

  uint64_t greatest_generation() const { return tips.empty() ? 0 : tips.rbegin()->generation; }

  bool operator==(const Standing&) const = default;
};

Standing standing(const Transaction& txn);
void change(Transaction& txn, const std::function<void(Standing&)>& edit);

// From here on nothing counts as being in the bucket until the epoch shows it. Locations stay for reading.
void enter(Transaction& txn, Epoch epoch);
void clear(Transaction& txn);  // All but the pins.

// Segments that were taken in or written, with their sizes.
bool has_segment(const Transaction& txn, const SegmentId& id);
void add_segment(Transaction& txn, const SegmentId& id, uint64_t size, const Segment& segment);
void erase_segment(Transaction& txn, const SegmentId& id);
void for_each_segment(const Transaction& txn, const SegmentId& from,
                      const std::function<bool(const SegmentId&, uint64_t size)>& visit);

bool is_writer(const Transaction& txn, std::string_view node);
bool has_writers_beside(const Transaction& txn, std::string_view node);
void erase_writer(Transaction& txn, std::string_view node);

struct KnownPack : Pack {
  Epoch used_in{};
};
std::optional<KnownPack> find_pack(const Transaction& txn, const PackId& id);
void add_pack(Transaction& txn, const Pack& pack, Epoch epoch);
void for_each_pack(const Transaction& txn, const PackId& from,
                   const std::function<bool(const KnownPack&)>& visit);

struct KnownBlock : Location {
  Epoch used_in{};
  bool is_verified = false;  // This node has read it there.
};
std::optional<KnownBlock> find_block(const Transaction& txn, const Digest& hash);
bool is_whole_in(const Transaction& txn, const Digest& hash, Epoch epoch);  // With all that is below it.
void add_block(Transaction& txn, const Location& location, Epoch epoch);    // Unless a better one is known.
void note_verified(Transaction& txn, const Location& location);
void forget_verification(Transaction& txn, const Digest& hash);
// No transaction is open during a visit.
void for_each_batch_of_blocks(const Store& store, size_t count,
                              const std::function<void(const std::vector<KnownBlock>&)>& visit);

// Erases what only earlier epochs had, among the next `count` blocks. Nothing at the end.
std::optional<Digest> erase_earlier(Transaction& txn, const std::optional<Digest>& after, size_t count);

// Adds packs and blocks to the present epoch that no segment of it names yet, and keeps the items for one.
void add_unannounced(Transaction& txn, const std::vector<Pack>& packs,
                     const std::vector<Location>& locations);
std::optional<std::pair<uint64_t, std::string>> unannounced_from(const Transaction& txn, uint64_t number);
void clear_unannounced(Transaction& txn);

// Positions in this node's log whose operations the epoch holds, or does not want.
bool is_covered(const Transaction& txn, Position position);
void cover(Transaction& txn, Position position);
void cover_until(Transaction& txn, Position position);

bool has_directive(const Transaction& txn, uint64_t id);
void add_directive(Transaction& txn, uint64_t id);

}  // namespace trlmdb::replication::bucket::catalog
