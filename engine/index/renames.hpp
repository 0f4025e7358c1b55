#pragma once

#include <optional>

#include "engine/model/entry.hpp"
#include "engine/storage/transaction.hpp"

// Following renames forwards.
namespace trlmdb::renames {

// A path's newest version, unless it has none.
std::optional<Operation> newest(const Transaction& txn, const Path& path, Kind kind);

inline bool is_departure(const Operation& op) {
  return op.action == Action::remove && op.extensions.rename && !op.extensions.identity.is_plain();
}

// Whether the path's newest version is one.
bool has_departed(const Transaction& txn, const Path& path, Kind kind);

// The last in the chain of renames that begins with `departure`. Empty if the chain goes round in a circle.
std::optional<Operation> last_departure(const Transaction& txn, Operation departure);

// Where the live file or folder with this Identity::name is, other than at `known`.
std::optional<Path> elsewhere(const Transaction& txn, uint64_t name, Kind kind, const Path& known);

// Where what was at `path` under that name has gone. It may have been merged, replaced or deleted there.
std::optional<Path> follow(const Transaction& txn, uint64_t name, Kind kind, const Path& path);

}  // namespace trlmdb::renames
