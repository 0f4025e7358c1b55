#pragma once

#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>

#include "engine/storage/transaction.hpp"

namespace trlmdb {

// Decides whether a write fits, before it is acknowledged. Room is what lies between the data file's end
// and its ceiling, as far as the disk has allocated it, and those free pages that LMDB can really use.
// New content must leave headroom for deleting, and deletes must leave some for pruning, so a full store
// can always be emptied. Thread-safe.
class Space {
 public:
  static constexpr std::string_view max_size_row = "max_size";
  static constexpr uint64_t unlimited = UINT64_MAX;

  // Without a `max_size`, the one that the store was last mounted with holds.
  Space(Environment& environment, const Secrets& secrets, std::optional<uint64_t> max_size);

  // Looks at the committed state again.
  void measure();

  void allocate_headroom();  // As far as the disk allows. A new copy of a store has none.

  uint64_t cost_of_row(uint64_t size) const;  // In the data file.

  // Throw ENOSPC, with the reason.
  void require_for_content(uint64_t bytes, uint64_t largest_row = 0);
  void require_for_deletes();
  enum class Adding { content, deletes };
  void require_for_commit(const Transaction& txn, Adding adding = Adding::content);

  // Whether a commit of this many changes could need more room than is left. A commit copies every
  // page that it touches, so on a nearly full store it has to be small.
  bool is_too_many(size_t changes);

  std::optional<uint64_t> max_size() const;

  struct Usage {
    uint64_t total;
    uint64_t available;
    uint64_t free;  // With what is kept back, by the disk for root or here for deletes.
  };
  Usage usage();

 private:
  struct Measurement {
    uint64_t commit = 0;
    std::chrono::steady_clock::time_point time{};
    uint64_t end = 0;
    uint64_t used = 0;
    uint64_t held_by_readers = 0;   // Free, but not yet for reuse.
    uint64_t cost_of_emptying = 0;  // What deleting and pruning every name would add.
    uint64_t free_on_disk = 0;
    uint64_t max_size = unlimited;
    uint64_t ceiling = unlimited;  // Where the file must end.

    uint64_t taken() const { return used + held_by_readers; }
    uint64_t content_limit() const { return max_size - max_size / 8; }
    uint64_t pruning_reserve() const;
    uint64_t headroom(Adding adding) const;
  };

  Measurement measured();
  uint64_t free_size_for(uint64_t largest_row);
  bool has_room(const Measurement& now, Adding adding, uint64_t bytes, uint64_t largest_row);
  void require(Adding adding, uint64_t bytes, uint64_t largest_row);
  bool allocate_until(uint64_t end);
  [[noreturn]] void refuse(const Measurement& now, Adding adding, uint64_t bytes) const;

  Environment& environment_;
  const Secrets& secrets_;
  const std::optional<uint64_t> given_max_size_;
  mutable std::mutex mutex_;
  Measurement measurement_;
  std::optional<std::vector<free_list::Run>> runs_;  // Of the measurement, once they have been needed.
  uint64_t allocated_ = 0;
  uint64_t overdraft_ceiling_ = 0;
};

}  // namespace trlmdb
