#pragma once

#include <chrono>

#include "engine/base/progress.hpp"
#include "engine/store/store.hpp"

namespace trlmdb {

// Overwrites all that the data file still holds of rows that have been erased, beside other writers.
// It has to wait for the readers that are older than the call, and throws EBUSY if one outlasts `patience`.
void scrub(Store& store, std::chrono::milliseconds patience, const Progress& progress = no_progress);

}  // namespace trlmdb
