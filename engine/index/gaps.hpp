#pragma once

#include <optional>

#include "engine/model/moment.hpp"
#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Where pruning has left holes in a path's history, so that a moment in one is not answered with an
// older version. Pruned versions with no surviving one between them share a row.
namespace trlmdb::gaps {

struct Gap {
  Stamp first;
  Stamp last;
  Position arrived;  // The earliest arrival of a version in it, or zero if that is not known.
};

// `below` and `above` are the surviving versions next to it; `below` is zero if there is none.
void add(Transaction& txn, const Path& path, Kind kind, Gap gap, const Stamp& below, const Stamp& above);

// For one that a peer told of, when its last version has come from another peer.
void close(Transaction& txn, const Path& path, Kind kind, const Stamp& last);

std::optional<Gap> first_after(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp);
bool contain(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp);
// Whether a pruned version may have replaced `shown` by `moment`. `shown` is zero for no version.
bool hide(const Transaction& txn, const Path& path, Kind kind, const Stamp& shown, const Moment& moment);

// Pruning spares what snapshots show. These are for a version that has to go all the same.
void add_in_snapshots(Transaction& txn, const Path& path, const Stamp& version, Position arrived);
bool hide_in_snapshot(const Transaction& txn, const Path& path, const Stamp& shown, const Moment& snapshot);

// From the first version of the names that a folder has forgotten, to the last of their deletes.
std::optional<Gap> in_names(const Transaction& txn, const Path& folder);
void add_in_names(Transaction& txn, const Path& folder, const Gap& gap);
bool hide_names(const Transaction& txn, const Path& folder, const Moment& moment);

// For a path that has no history left.
void erase(Transaction& txn, const Path& path, Kind kind);
void erase_in_names(Transaction& txn, const Path& folder);

// From a version's first pruned amendment until the one that made up for the last.
using Span = Extensions::Span;
std::optional<Span> in_attributes(const Transaction& txn, const Path& path, const Stamp& version);
void add_in_attributes(Transaction& txn, const Path& path, const Stamp& version, Span span);
void forget_in_attributes(Transaction& txn, const Path& path, const Stamp& version);

}  // namespace trlmdb::gaps
