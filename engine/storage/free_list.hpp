#pragma once

#include <cstdint>
#include <vector>

struct MDB_txn;

// LMDB's own list of the pages that it may use again. Only a read transaction can see it.
namespace trlmdb::free_list {

uint64_t pages_from(MDB_txn* txn, uint64_t first_page);

// Neighbouring pages. A row that is larger than a page needs a run of them.
struct Run {
  uint64_t first;
  uint64_t length;
};
std::vector<Run> all(MDB_txn* txn);
std::vector<Run> reusable(MDB_txn* txn);  // By the next commit.

uint64_t oldest_reader(MDB_txn* txn);  // The commit that it sees, in any process.

// Pages that must wait, because an older reader still sees them.
uint64_t pages_held_by_readers(MDB_txn* txn);

// Whether it reads to its end, and names only pages of the file, each once.
bool is_sound(MDB_txn* txn);

}  // namespace trlmdb::free_list
