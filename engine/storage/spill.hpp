#pragma once

struct MDB_txn;

// LMDB keeps up to 512 MiB of a transaction's pages in memory, and has no call that writes them out early.
// But it does so before a put that it expects to be huge, and only then finds that the row exists. One
// row in a table of its own serves for that put.
namespace trlmdb::spill {

// The table's handle; 0 if it is missing and is not to be created.
int open_table(MDB_txn* txn, bool create, unsigned& table);

int write_out(MDB_txn* txn, unsigned table);  // Both return LMDB's result.

}  // namespace trlmdb::spill
