#pragma once

#include <map>

#include "engine/base/progress.hpp"
#include "engine/model/path.hpp"
#include "engine/storage/transaction.hpp"

namespace trlmdb {

struct Usage {
  struct Part {
    uint64_t count = 0;   // Of files, or of past versions.
    uint64_t bytes = 0;   // As they read.
    uint64_t stored = 0;  // Packed and compressed, with an equal share of the log and the indexes.
  };
  Part live;
  Part history;

  uint64_t stored() const { return live.stored + history.stored; }
  void add(const Usage& other);
};

// For each name in the folder `top`, deleted ones too, and under `top` for a file of that name. A shared
// chunk counts once, for a live file if one has it.
std::map<Path, Usage> usage_below(const Transaction& txn, const Path& top,
                                  const Progress& progress = no_progress);

}  // namespace trlmdb
