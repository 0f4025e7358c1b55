#pragma once

#include <functional>
#include <vector>

#include "engine/model/entry.hpp"
#include "engine/storage/transaction.hpp"

// Where live files and folders are, by their identity. Only what has been renamed or linked has rows:
// anything else is where it has always been.
namespace trlmdb::places {

// Keeps this index, and the list of folders in conflict, in step with a row of the live tree.
void update(Transaction& txn, const Path& path, const std::optional<Entry>& old,
            const std::optional<Entry>& entry);
bool has_rows_for(const Transaction& txn, const Path& path, const Entry& entry);
bool is_row_for(const Transaction& txn, std::string_view key, const Path& path, const Entry& entry);

// In the order of their paths. Except while concurrent renames are being reconciled, a name has one at most.
std::vector<Path> of_name(const Transaction& txn, uint64_t name);
std::vector<Path> of_links(const Transaction& txn, uint64_t file);

bool has_clash(const Transaction& txn, const Path& folder);

}  // namespace trlmdb::places
