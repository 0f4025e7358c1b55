#pragma once

#include <functional>
#include <optional>

#include "engine/base/progress.hpp"
#include "engine/model/moment.hpp"
#include "engine/store/store.hpp"

// Work on whole subtrees: comparing two states of one, bringing one back, and moving one.
namespace trlmdb {

struct TreeState {
  const Transaction& txn;
  Moment moment;
};

struct Difference {
  Path path;
  Kind kind;
  std::optional<Entry> before;
  std::optional<Entry> after;
  bool content_differs;  // If both exist and this is false, only attributes differ.
};
using DifferenceVisitor = std::function<void(const Difference&)>;

// Visits what differs at and below `top`, each folder before its contents. A folder's times do not count.
void compare(const TreeState& before, const TreeState& after, const Path& top, const DifferenceVisitor& visit,
             const Progress& progress = no_progress);

// Adds the versions that make `top` what it is in `source`, which may be another store.
// `source.txn` must not be the writer itself.
void restore(Writer& writer, const TreeState& source, const Path& top, const DifferenceVisitor& visit,
             const Progress& progress = no_progress);

// Before a restore from another store: copies the blocks that it will need, in bounded transactions,
// and replaces those that are damaged here. They are kept from pruning until the result is closed.
File fetch_blocks(Store& store, const TreeState& source, const Path& top,
                  const Progress& progress = no_progress);

// What "undo" means for a path: for a file, its content before the last change; for a deleted
// folder, the state before the run of deletes that removed it. Empty if there is no such moment.
std::optional<Moment> moment_before_last_change(const Transaction& txn, const Path& path);

struct Move {
  Path from;
  Path to;
  Kind kind;
};

// Renames, with all that is below. Two moves may exchange their places. `before` is the state
// that the writer began from. Throws ENAMETOOLONG if a key would grow past the limit.
void move_trees(Writer& writer, const Transaction& before, std::span<const Move> moves);

}  // namespace trlmdb
