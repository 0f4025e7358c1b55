#pragma once

#include <functional>

#include "engine/model/moment.hpp"
#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Finding the version or the moment that a person means. Refusals throw EINVAL, or ENOENT if there is none.
namespace trlmdb::tools {

void require_history(const Transaction& txn, const Path& path);
bool is_folder_in_history(const Transaction& txn, const Path& path);

// By its name, a prefix that no other version of the file has, or as ~N: so many before the newest.
Stamp version_named(const Transaction& txn, const Path& file, std::string_view name);

Moment before_transactions(const Transaction& txn, const Path& top,
                           uint64_t count);  // The last so many in it.

// WHEN, or a version as above. A prefix that reads as a time is one, unless it goes beyond the seconds.
// For a folder, ~N is the state before the last N transactions in it.
Moment moment_named(const Transaction& txn, const Path& path, std::string_view when);

// Walks a file's versions from the newest down, and back through its renames.
struct Trail {
  Path path;
  std::optional<Stamp> below{};

  std::optional<Operation> next(const Transaction& txn);
};

}  // namespace trlmdb::tools
