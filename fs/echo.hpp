#pragma once

#include <sys/types.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "engine/base/file.hpp"
#include "fs/fair_mutex.hpp"
#include "fs/types.hpp"

// The kernel tells inotify's watchers only of what passes through it. So a helper process repeats each change
// from elsewhere on the mount, and the mount only pretends to carry it out.
namespace trlmdb::fs {

// What the helper is doing, for the handlers of its requests. Thread-safe.
class Pretence {
 public:
  bool is_helper(pid_t caller) const { return caller != 0 && caller == helper_; }
  void set_helper(pid_t helper) { helper_ = helper; }
  void begin(const Happening& happening);

  // What the helper is to be told, if this is the name that it is about to create or remove. It is told once.
  std::optional<Happening> claim_lookup(NodeId folder, std::string_view name);
  bool was_looked_up();

 private:
  std::atomic<pid_t> helper_ = 0;
  std::mutex mutex_;
  std::optional<Happening> awaited_;
  bool was_looked_up_ = false;
};

// Hands happenings to the helper, one at a time, from a thread of its own.
class Echo {
 public:
  // The helper runs only while `turn` is held. A daemon that is killed in an invalidation cannot end while
  // the kernel makes that wait for a call of the helper's, which in turn waits for the daemon.
  Echo(std::string mount_point, Pretence& pretence, FairMutex& turn,
       std::function<bool(const Invalidation&)> invalidate, std::function<void()> after_each);
  ~Echo();  // While requests are still being answered.
  Echo(const Echo&) = delete;
  Echo& operator=(const Echo&) = delete;

  void announce(std::vector<Happening> happenings);
  // Returns once the helper has left the mount, and keeps it out for a moment, so that it can be unmounted.
  void pause();

 private:
  void run();
  void repeat(const Happening& happening);
  int ask_helper(std::string_view message);
  void start_helper();
  void end_helper();

  const std::string mount_point_;
  Pretence& pretence_;
  FairMutex& turn_;
  const std::function<bool(const Invalidation&)> invalidate_;
  const std::function<void()> after_each_;
  File channel_;
  pid_t helper_ = 0;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Happening> queue_;
  std::chrono::steady_clock::time_point paused_until_;
  bool is_inside_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace trlmdb::fs
