#pragma once

#include "engine/storage/transaction.hpp"

// The rows that hold a block, apart from who uses it.
namespace trlmdb::blocks {

// Stores the bytes under the hash, in place of any that are there. It counts only a chunk's coming or going.
void overwrite(Transaction& txn, const Digest& hash, std::string_view encoded);
void erase_rows(Transaction& txn, const Digest& hash);

// Adds a chunk to the totals, or with a sign of -1 takes it out.
void count_chunk(Ledger& ledger, std::string_view encoded, int sign);

}  // namespace trlmdb::blocks
