#pragma once

#include <atomic>
#include <cstdint>

namespace trlmdb::fs {

// First come, first served. Long work that lets go between its steps thus lets every waiting request in,
// where a plain mutex would be taken again before any of them had woken.
class FairMutex {
 public:
  void lock() {
    const uint32_t ticket = next_++;
    for (uint32_t served = serving_; served != ticket; served = serving_) serving_.wait(served);
  }

  void unlock() {
    serving_++;
    serving_.notify_all();
  }

 private:
  std::atomic<uint32_t> next_ = 0;
  std::atomic<uint32_t> serving_ = 0;
};

}  // namespace trlmdb::fs
