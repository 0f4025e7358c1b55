#pragma once

#include <cstdint>

struct MDB_txn;

// LMDB's own list of the pages that it may use again. Only a read transaction can see it.
namespace trlmdb::free_list {

uint64_t pages_from(MDB_txn* txn, uint64_t first_page);

// Pages that must wait, because an older reader still sees them.
uint64_t pages_held_by_readers(MDB_txn* txn);

// Whether it reads to its end, and names only pages of the file, each once.
bool is_sound(MDB_txn* txn);

}  // namespace trlmdb::free_list
