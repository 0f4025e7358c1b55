#pragma once

#include "engine/base/file.hpp"
#include "engine/storage/transaction.hpp"

// From format 1 to format 2. Every old row stays valid: one commit adds the new tables and changes the
// version, and later ones fill the tables from the arrival log, going on where a crash stopped them.
namespace trlmdb::migration {

// The first commit. `user_lock` is this process's shared hold on Locks::Role::user. Throws EBUSY while
// another process uses the store as format 1: it would not understand what is written from now on.
void begin(Environment& environment, const File& user_lock);

bool is_finished(const Transaction& txn);  // False for format 1, too.
void step(Transaction& txn);               // A bounded share of the rest.

}  // namespace trlmdb::migration
