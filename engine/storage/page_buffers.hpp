#pragma once

#include <cstdint>

struct MDB_txn;

// LMDB keeps the buffers of the pages that a process has written, and uses them again as they are. So a row
// that was erased long ago can come back to the file, between the rows of a new page.
namespace trlmdb::page_buffers {

// Draws them all and overwrites them, by adding rows to `table`. The transaction must then be aborted.
// The few that come to hold the table's own pages are missed. They are others in each transaction.
inline constexpr int rounds_to_reach_all = 4;
void overwrite(MDB_txn* txn, unsigned table, uint64_t page_size);

}  // namespace trlmdb::page_buffers
