#pragma once

#include <optional>
#include <vector>

#include "engine/storage/transaction.hpp"

// While a store has a limit on the chunks that it keeps: the order in which they are to go.
// A place may name a chunk that has gone meanwhile.
namespace trlmdb::cache_queue {

std::optional<uint64_t> limit(const Transaction& txn);

// A first limit leaves the queue empty, for the caller to fill. Taking the limit away empties it.
void set_limit(Transaction& txn, std::optional<uint64_t> bytes);

struct Place {
  uint64_t number;
  Digest hash;
};

void push(Transaction& txn, const Digest& hash);
void push_all(Transaction& txn);  // Every chunk that is here, the oldest first.
std::vector<Place> from(const Transaction& txn, uint64_t number, size_t count);
bool erase(Transaction& txn, const Place& place);  // False if it is gone.

}  // namespace trlmdb::cache_queue
