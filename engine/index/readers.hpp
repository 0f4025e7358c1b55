#pragma once

#include <vector>

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// The facts from which a mount decides who may see history. Each operation records what its folders
// allowed, and deleting something private leaves a barrier before all older history of its path.
// Neither can be amended or pruned.
namespace trlmdb::readers {

enum class Right : char { read = 'r', search = 'x' };
Gate gate_of(const Attributes& attributes, Right right);

// What the folders above `path` allow at present.
Readers now(const Transaction& txn, const Path& path);
// What they allowed for an operation. Format 1 did not record it; then it comes from the folders' history,
// and is nobody if pruning has touched that.
Readers of(const Transaction& txn, const Operation& op);

// With the barriers that stand before it, which the peer may never learn of otherwise.
Readers for_peer(const Transaction& txn, const Operation& op);

// For a version that takes the place of something with other gates, as a rename over it does.
void add_barriers(Transaction& txn, const Operation& op, const Attributes& replaced);
void add_barriers(Transaction& txn, const Operation& op);            // Does nothing unless it is a delete.
void erase_barriers(Transaction& txn, const Path& path, Kind kind);  // For a path that has no history left.
// The gates that the path was deleted or replaced with after `stamp`.
std::vector<Gate> barriers_after(const Transaction& txn, const Path& path, Kind kind, Right right,
                                 const Stamp& stamp);

}  // namespace trlmdb::readers
