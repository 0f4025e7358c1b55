#pragma once

#include "engine/model/purge_order.hpp"
#include "engine/storage/transaction.hpp"

// The purge orders that this node has obeyed, and what it has still to do for them.
namespace trlmdb::purged {

// By the key of its directive.
bool is_obeyed(const Transaction& txn, std::string_view order);
void note_obeyed(Transaction& txn, std::string_view order);

void add(Transaction& txn, const Doom& doom);  // Its path becomes due.
std::vector<Doom> dooms_at(const Transaction& txn, const Path& path);
bool covers(const Transaction& txn, const OperationId& id);

// An order also covers the files at or below `top` that were deleted by then, whenever they come.
void add_forgotten(Transaction& txn, const Path& top, Instant until);

// Dooms the version if it is a renamed copy of a doomed one, or what it deletes if that is covered so.
void extend_to(Transaction& txn, const Operation& version);

// Paths at which something may have to be erased.
void make_due(Transaction& txn, const Path& path);
std::optional<Path> first_due(const Transaction& txn);
void clear_first_due(Transaction& txn);

// Erased content is not gone until its blocks are freed, and an open file can hold that off.
void note_root(Transaction& txn, const Digest& root);
bool has_unfreed_blocks(const Transaction& txn);

// Zero if there is nothing to do. It changes whenever there is more.
uint64_t unfinished(const Transaction& txn);
void note_unfinished(Transaction& txn);
void note_finished(Transaction& txn);

}  // namespace trlmdb::purged
