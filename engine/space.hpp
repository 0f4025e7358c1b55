#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "environment.hpp"

namespace trlmdb {

// Decides whether new content fits, before it is acknowledged. Disk space for it is allocated behind
// the data file at once, with headroom, so that its commit cannot fail for want of room and deleting
// and pruning still work on a full disk. Thread-safe.
class Space {
 public:
  Space(const Environment& environment, std::optional<uint64_t> max_size);

  // Both throw ENOSPC. They speak of bytes in pages that are in use.
  void require_total(uint64_t used);
  void require_more(uint64_t bytes) { require_total(used_ + bytes); }

  void note_used(uint64_t used) { used_ = used; }
  std::optional<uint64_t> max_size() const { return max_size_; }

  struct Usage {
    uint64_t total;
    uint64_t available;
  };
  Usage usage() const;

 private:
  bool allocate_until(uint64_t end);
  uint64_t cap() const;

  const Environment& environment_;
  const std::optional<uint64_t> max_size_;
  std::atomic<uint64_t> used_ = 0;
  std::mutex mutex_;
  uint64_t allocated_ = 0;
};

}  // namespace trlmdb
