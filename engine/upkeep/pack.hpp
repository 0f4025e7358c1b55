#pragma once

#include "engine/base/progress.hpp"
#include "engine/store/store.hpp"

// Making history small, with every version still readable: replaced values become deltas, and the log is
// compressed. It works in short transactions beside other writers, and stops quietly if room is short.
namespace trlmdb {

Position packed_until(const Transaction& txn);

// Goes on from there. It also drops the notices of local files, so whoever follows the log should have
// reached `until`. `progress` may throw to stop it.
void pack(Store& store, Position until, const Progress& progress = no_progress);

// From the start, for what had to be left as it was the first time.
void pack_all(Store& store, const Progress& progress = no_progress);

}  // namespace trlmdb
