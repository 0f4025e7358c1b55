#pragma once

#include "replication/bucket/sync/context.hpp"

// Content that the epoch's log names and its packs lack, since the writer had lost it. Part of the catalog.
namespace trlmdb::replication::bucket::losses {

void note(Transaction& txn, const Operation& version);
bool is_noted(const Transaction& txn, const Operation& version);
std::vector<Path> first_paths(const Transaction& txn, size_t count);

// Forgets those that are over, and returns the roots of which this node has something to add.
std::vector<BlockRef> review(const Context& context);

// One that makes a live file unreadable here.
std::optional<Path> unreadable_file(const Transaction& txn);

}  // namespace trlmdb::replication::bucket::losses
