#pragma once

#include "engine/base/progress.hpp"
#include "engine/store/store.hpp"

// Freeing garbage: the blocks that no version needs, as of failed saves and of files rewritten while open.
namespace trlmdb {

// A transfer that was cut resumes from the blocks that it left. They cannot be told from those of a running
// one, so they stay while there is any, unless that is to start again.
enum class CutTransfers { free, keep_for_a_day, free_with_running_ones };

// Works in small transactions beside other writers. Returns how many blocks it freed.
uint64_t sweep(Store& store, CutTransfers cut_transfers, const Progress& progress = no_progress);

// LMDB reuses the pages that a commit freed only after one more. This makes that one.
void release_freed_pages(Store& store);

// How many rows one commit should drop: few enough to fit in the headroom of a full store, and to keep
// other writers waiting only briefly.
class BatchSize {
 public:
  explicit BatchSize(const Store& store);

  size_t get() const { return size_; }
  // Runs `work` with ever smaller batches while there is no room for it.
  void fit(const std::function<void()>& work);

 private:
  size_t size_;
};

}  // namespace trlmdb
