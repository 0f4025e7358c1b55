#pragma once

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// What stands in for the deletes that pruning has dropped. A store has seen all of a writer's operations up
// to some time. So a put from before that time which it does not hold was replaced or deleted.
namespace trlmdb::forgotten {

// An operation that is `in_order` proves that all of its writer's have come which are older by this much.
inline constexpr int64_t greatest_disorder_ms = 1000;

Instant seen_until(const Transaction& txn, WriterId writer);
void raise_seen(Transaction& txn, WriterId writer, Instant time);

struct Horizon {
  Instant deletes{};  // No later delete has been forgotten, here or by a node whose summary this one took.
  Instant own_deletes{};  // Likewise, here alone.
  Instant repaired{};     // Operations from before it may have been lost to damage.
  uint64_t revision = 0;  // Of the summary.
};
Horizon horizon(const Transaction& txn);

// Puts in force what has been seen up to the time of a delete that is about to be forgotten.
void advance(Transaction& txn, Instant time);
void note_repair(Transaction& txn, Instant now);

// Whether this store has had the operation, or something that replaced it.
bool covers(const Transaction& txn, const OperationId& id);

// Valid for a store that holds all that this one does. Empty if there is nothing to tell.
std::string summary(const Transaction& txn);
bool adopt(Transaction& txn, std::string_view summary, Instant now);  // Says whether it was news.

// Some peers cannot learn that a put of theirs was deleted, except from the delete. While a cluster has one,
// its nodes forget nothing.
enum class Needy : char { for_ever = 'o', until_removed = 'p' };
void keep_deletes_for(Transaction& txn, std::string_view peer, Needy needy);
void stop_keeping_deletes_for(Transaction& txn, std::string_view peer);
bool are_deletes_kept_for(const Transaction& txn, std::string_view peer);  // Until it is removed.
std::vector<std::string> needy_peers(const Transaction& txn);

}  // namespace trlmdb::forgotten
