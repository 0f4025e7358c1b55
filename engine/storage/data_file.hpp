#pragma once

#include <memory>
#include <string_view>

#include "engine/base/file.hpp"
#include "engine/storage/layout.hpp"

struct MDB_env;
struct MDB_txn;

// Opening LMDB's data file, and telling beforehand whether it should be opened at all.
namespace trlmdb::data_file {

using Handle = std::unique_ptr<MDB_env, void (*)(MDB_env*)>;

const char* table_name(Table table);
inline constexpr std::string_view format_row = "format";

void check(int result, const char* action, const StoreLocation& location);

Handle open(const StoreLocation& location, unsigned flags, mode_t mode);

// Throws unless the environment is empty, the original's, or of a format that this build knows.
// Returns the format version, or 0 if it has none yet.
uint32_t check_format(MDB_txn* txn, const StoreLocation& location);

// The same, and that the file is whole, without creating or changing a file.
void inspect(const StoreLocation& location);

// On a read-only filesystem, as under a read-only bind mount, LMDB cannot announce a reader, and a writer
// would reuse the pages under it. So the two exclude each other: both throw EBUSY. The first is for a reader
// before it opens the store, and lasts until its result is closed; the second for a writer, after.
File guard_read_only_view(const StoreLocation& location);
void refuse_if_viewed(const StoreLocation& location);

// Removes an unfinished copy, and takes back the free pages that were lent to it.
void undo_compaction(const StoreLocation& location);

// Must not be called while this process has the store open: it would drop LMDB's own locks.
bool is_open_elsewhere(const StoreLocation& location);

}  // namespace trlmdb::data_file
