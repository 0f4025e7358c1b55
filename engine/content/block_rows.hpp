#pragma once

#include "engine/storage/transaction.hpp"

// The rows that hold a block, apart from who uses it.
namespace trlmdb::blocks {

// Stores the bytes under the hash, in place of any that are there, and counts nothing.
void overwrite(Transaction& txn, const Digest& hash, std::string_view encoded);

}  // namespace trlmdb::blocks
