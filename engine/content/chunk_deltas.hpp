#pragma once

#include "engine/storage/transaction.hpp"

// The chunks of replaced versions, as deltas against those that took their place. A delta does not keep its
// base in use, so that what is pruned or purged really goes.
namespace trlmdb::chunk_deltas {

// Of the chunks that only `older` has, if they are few.
void pack(Transaction& txn, const BlockRef& older, const BlockRef& newer);
// For content that is live again: those of its chunks that `before` did not have.
void unpack(Transaction& txn, const BlockRef& root, const std::optional<BlockRef>& before);

// Before a chunk is freed. Whatever had it for a base gets another.
void detach(Transaction& txn, const Digest& hash);

}  // namespace trlmdb::chunk_deltas
