#pragma once

#include <atomic>
#include <thread>

namespace trlmdb {

// Keeps LMDB's map from being resized under a transaction. Unlike a shared mutex it may be released by
// another thread, as read transactions are, and whoever wants it alone never makes the others wait for it.
class MapGuard {
 public:
  void lock_shared() {
    while (users_.fetch_add(1) < 0) {
      users_--;
      std::this_thread::yield();
    }
  }
  void unlock_shared() { users_--; }

  bool try_lock() {
    int none = 0;
    return users_.compare_exchange_strong(none, -resizing);
  }
  void unlock() { users_ += resizing; }

 private:
  static constexpr int resizing = 1 << 30;

  std::atomic<int> users_ = 0;
};

}  // namespace trlmdb
