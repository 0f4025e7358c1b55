#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

namespace trlmdb::fs {

// A thread that frees garbage a moment after it is told that there may be some, and once at the start
// for what a crash left. It sleeps otherwise.
class Sweeper {
 public:
  explicit Sweeper(std::function<void(const std::stop_token&)> sweep);

  void wake();

 private:
  void run(const std::stop_token& stop);

  std::function<void(const std::stop_token&)> sweep_;
  std::mutex mutex_;
  std::condition_variable_any woken_;
  bool is_due_ = true;
  std::jthread thread_;
};

}  // namespace trlmdb::fs
