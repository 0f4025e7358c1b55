#pragma once

#include <functional>
#include <optional>

#include "engine/store/store.hpp"
#include "engine/upkeep/compare.hpp"

// Bringing back an earlier state of a subtree, as new versions.
namespace trlmdb {

// Adds the versions that make `top` what it is in `source`, which may be another store.
// `source.txn` must not be the writer itself. A path that goes to `on_pruned` stays as it is.
void restore(Writer& writer, const TreeState& source, const Path& top, const DifferenceVisitor& visit,
             const Progress& progress = no_progress, const PrunedVisitor& on_pruned = {});

// What restore() would do. Inside a folder that it would move back, the paths are those after the move.
void preview_restore(const Transaction& present, const TreeState& source, const Path& top,
                     const DifferenceVisitor& visit, const Progress& progress = no_progress,
                     const PrunedVisitor& on_pruned = {});

// Before a restore from another store: copies the blocks that it will need, in bounded transactions,
// and replaces those that are damaged here. They are kept from pruning until the result is closed.
File fetch_blocks(Store& store, const TreeState& source, const Path& top,
                  const Progress& progress = no_progress);
// The same, but a chunk that is absent there becomes so here if `can_fetch` says that this store's bucket has
// it.
File fetch_blocks(Store& store, const TreeState& source, const Path& top, const Progress& progress,
                  const std::function<bool(const Digest&)>& can_fetch);

// What "undo" means for a path: for a file, its content before the last change; for a deleted
// folder, the state before the run of deletes that removed it. Empty if there is no such moment.
std::optional<Moment> moment_before_last_change(const Transaction& txn, const Path& path);

// Where a folder that is to come back is now, if it has only been renamed. restore() moves its `top` back
// from there.
std::optional<Path> present_place_of(const Transaction& txn, const Difference& difference);

// A local file has no history to undo a restore with, so it stays. This says so in a warning.
bool spares_local_file(const Transaction& txn, const Difference& difference);

// `top`, unless that is the new name of a folder which had another at the moment. Then it is that one.
Path path_to_restore(const Transaction& txn, const TreeState& source, const Path& top);

}  // namespace trlmdb
