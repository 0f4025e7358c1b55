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
  Position arrived;  // The earliest arrival of a version in it.
};

// `below` and `above` are the surviving versions next to it; `below` is zero if there is none.
void add(Transaction& txn, const Path& path, Kind kind, Gap gap, const Stamp& below, const Stamp& above);

bool contain(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp);
// Whether a pruned version may have replaced `shown` by `moment`. `shown` is zero for no version.
bool hide(const Transaction& txn, const Path& path, Kind kind, const Stamp& shown, const Moment& moment);

}  // namespace trlmdb::gaps
