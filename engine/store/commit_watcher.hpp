#pragma once

#include <atomic>
#include <chrono>
#include <optional>

#include "engine/store/store.hpp"

namespace trlmdb {

// Waits for commits by any process, the original's included, through inotify on the data file.
class CommitWatcher {
 public:
  explicit CommitWatcher(Store& store);

  // Returns when the arrival log has passed `seen`, on interrupt(), or after `timeout`.
  // The result is the log's last position.
  Position await_beyond(Position seen, std::optional<std::chrono::milliseconds> timeout = {});

  // The same, or at the first commit after which `is_news` holds.
  Position await_beyond(Position seen, std::optional<std::chrono::milliseconds> timeout,
                        const std::function<bool()>& is_news);

  // Thread-safe. Ends the current or the next wait.
  void interrupt() const;

 private:
  Position look();

  Store& store_;
  File events_;  // Not open if the kernel had no watch to spare; then it polls.
  File interruptions_;
};

}  // namespace trlmdb
