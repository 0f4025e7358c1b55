#pragma once

#include <string>

#include "engine/base/progress.hpp"
#include "engine/store/store.hpp"

// Copies of a whole store, made row by row: they are densely packed, and no byte of what was pruned
// comes along. A copy appears under its name only once it is whole and durable.
namespace trlmdb {

// `destination` must not exist, or be an empty folder. Returns the size of the copy.
uint64_t backup(const Store& store, const std::string& destination, const Progress& progress = no_progress);

struct Compaction {
  uint64_t size_before;
  uint64_t size_after;
};

// Throws EBUSY unless the store is closed in every process, this one included.
Compaction compact(const std::string& path, const Progress& progress = no_progress);

}  // namespace trlmdb
