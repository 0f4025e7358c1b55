#pragma once

#include <set>

#include "engine/model/path.hpp"
#include "replication/bucket/sync/context.hpp"

// What a node keeps whatever its cache_size: the live files at or below a pin, and its local files.
namespace trlmdb::replication::bucket::pins {

// A pin stays on its path, and also follows the file or folder that was there through renames.
void add(Transaction& txn, const Path& path);
bool remove(Transaction& txn, const Path& path);  // Those at or below it. False if there is none.
std::set<Path> list(const Transaction& txn);

// These hold no transaction while they visit.
using RootVisitor = std::function<void(const Path&, const BlockRef&)>;
void for_each_root(const Store& store, const Path& top, const RootVisitor& visit);
void for_each_local_root(const Store& store, const RootVisitor& visit);
void for_each_kept_root(const Store& store, const RootVisitor& visit);
void for_each_root_in_history(const Store& store, const RootVisitor& visit);

}  // namespace trlmdb::replication::bucket::pins
