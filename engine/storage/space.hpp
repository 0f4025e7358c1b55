#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

#include "engine/storage/transaction.hpp"

namespace trlmdb {

// Decides whether a write fits, before it is acknowledged. On a disk that is running short, space is
// allocated behind the data file at once, so that the commit cannot fail for want of room. New content must
// leave headroom for deleting, and deletes must leave some for pruning, so a full store can always be
// emptied. Thread-safe.
class Space {
 public:
  Space(Environment& environment, const Secrets& secrets, std::optional<uint64_t> max_size);

  // Looks at the committed state again.
  void measure();

  // Throw ENOSPC, with the reason.
  void require_for_content(uint64_t bytes);
  void require_for_commit(const Transaction& txn);
  void require_for_deletes();

  // Whether a commit of this many changes could need more room than is left. A commit copies every
  // page that it touches, so on a nearly full store it has to be small.
  bool is_too_many(size_t changes);

  std::optional<uint64_t> max_size() const { return max_size_; }

  struct Usage {
    uint64_t total;
    uint64_t available;
  };
  Usage usage();

 private:
  struct Measurement {
    uint64_t used = 0;
    uint64_t held_by_readers = 0;  // Free, but not yet for reuse.
    uint64_t names = 0;
    uint64_t free_on_disk = 0;
  };

  Measurement measured();
  bool has_headroom(uint64_t bytes);
  bool fits(uint64_t used, uint64_t names);
  bool allocate_until(uint64_t end);
  uint64_t cap() const;
  [[noreturn]] void refuse(uint64_t used) const;

  Environment& environment_;
  const Secrets& secrets_;
  const std::optional<uint64_t> max_size_;
  std::mutex mutex_;
  Measurement measurement_;
  uint64_t allocated_ = 0;
};

}  // namespace trlmdb
