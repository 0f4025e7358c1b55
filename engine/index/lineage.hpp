#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Which versions of a path descend from which. A head is a version that none descends from; the
// newest is always one, and the others are its rivals. Heads that differ are a conflict.
namespace trlmdb::lineage {

// Takes in a file's version that history has just gained. `newest` is from before it came.
void add(Transaction& txn, const Operation& version, const std::optional<Stamp>& newest);

// Works out the heads again from all of a file's history.
void rebuild(Transaction& txn, const Path& path);

std::vector<Stamp> rivals(const Transaction& txn, const Path& path);

// Whether the rival is no conflict: it has the same content, or none that the newest has not seen.
bool agree(const Transaction& txn, const Path& path, const Stamp& newest, const Stamp& rival);

// The parents for a write that replaces `seen`: it, and the heads that agree with it. A conflict stays open.
std::vector<Stamp> parents_for(const Transaction& txn, const Path& path, const Stamp& seen);

// Gives a new version its parents. A conflict has one side for each writer, so one who has a losing side goes
// on from that, and `seen` becomes the other side.
void succeed(const Transaction& txn, Operation& version, const Stamp& seen);

// Whether one of them went on from a losing side with the other's content. Merging them would hide the loss.
bool has_changed_sides(const Identity& one, const Identity& other);

// Records that an operation is being dropped, so that it is known when it is offered again.
void note_pruned(Transaction& txn, const Operation& op);
// A rival is one no longer, and has no descendant either.
void dismiss(Transaction& txn, const Path& path, const Stamp& rival);
// What is known of a file's versions that are not here, because they were pruned or have not come.
struct Absent {
  std::vector<Mark> marks;
  std::vector<Stamp> parents;
};
Absent absent_ancestors(const Transaction& txn, const Path& path);
// Marks for all the absent ancestors. Empty unless there is one head, and every parent is accounted for.
std::optional<std::vector<Mark>> settled_past(const Transaction& txn, const Path& path, Kind kind);
void erase(Transaction& txn, const Path& path, Kind kind);  // For a path that has no version left.
// The greatest mark that pruning has left on the path's versions, or zero.
Stamp pruned_below(const Transaction& txn, const Path& path, Kind kind);
// Whether `version`'s amendments, or anything later, may have been pruned.
bool has_pruned_since(const Transaction& txn, const Path& path, Kind kind, const Stamp& version);
bool was_pruned(const Transaction& txn, const OperationId& id);

// Prepares a version for a peer. If its parents were pruned, says what it descends from all the same.
void bridge_pruned_parents(const Transaction& txn, Operation& version);

// Likewise, for a peer that gets the version ahead of its ancestors, and may never get them all.
void bridge_all_ancestors(const Transaction& txn, Operation& version);

// Visits the paths in conflict, in no particular order.
void for_each_conflict(const Transaction& txn, const std::function<void(const Path&)>& visit);
bool in_conflict(const Transaction& txn, const Path& path);
bool heads_differ(const Transaction& txn, const Path& path);  // What in_conflict() should say.

}  // namespace trlmdb::lineage
