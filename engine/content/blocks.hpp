#pragma once

#include <functional>
#include <string_view>

#include "engine/content/block_rows.hpp"

// Stored blocks and their reference counts. A stored list always has all its children, so finding
// a root is finding the whole content, though chunks of it may be absent: in a bucket, and not here.
namespace trlmdb::blocks {

// A loose block is one that nothing refers to.
enum class Loose : char {
  never_used = 'n',  // Whoever holds Locks::Role::building may still want it.
  received = 't',    // Likewise, and so may a transfer that was cut. After a day it counts as never used.
  released = 'r',    // Only a pin keeps it.
};

// False, and stores nothing, for a list with a child missing. A new block starts out loose.
bool add(Transaction& txn, const Digest& hash, std::string_view encoded, Loose why = Loose::never_used);

// Adds what `target` lacks of a tree in another store.
void copy_tree(const Transaction& source, Transaction& target, const BlockRef& root);

// Drops the bytes of a stored chunk, and keeps its place.
void make_absent(Transaction& txn, const Digest& hash);

// `encoded` is empty if the bytes are missing.
void for_each(const Transaction& txn,
              const std::function<void(const Digest&, std::string_view encoded)>& visit);

void retain(Transaction& txn, const Digest& hash);
void release(Transaction& txn, const Digest& hash);

uint64_t use_count(const Transaction& txn, const Digest& hash);
void set_use_count(Transaction& txn, const Digest& hash, uint64_t count);

// Frees loose blocks that `may_free` allows, and what only they referred to, up to `limit` of them.
// Returns how many it freed.
size_t sweep(Transaction& txn, size_t limit, const std::function<bool(const Digest&, Loose)>& may_free);

}  // namespace trlmdb::blocks
