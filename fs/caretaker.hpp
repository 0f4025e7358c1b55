#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "engine/store/commit_watcher.hpp"
#include "fs/filesystem.hpp"

namespace trlmdb::fs {

// The mount's own thread. It follows the arrival log to tell the kernel what others have changed,
// and saves files that stay open. The kernel may make it wait for a request in progress, so it holds
// no lock of the filesystem's while it invalidates, and no request ever waits for it.
class Caretaker {
 public:
  // Returns false if the kernel did not know the node.
  using Invalidator = std::function<bool(const Invalidation&)>;
  using Announcer = std::function<void(std::vector<Happening>)>;  // May be empty.

  // Must be destroyed while requests are still being answered. It holds `turn` while it deals with the
  // kernel.
  Caretaker(Filesystem& filesystem, FairMutex& turn, Invalidator invalidate, Announcer announce);
  ~Caretaker();
  Caretaker(const Caretaker&) = delete;
  Caretaker& operator=(const Caretaker&) = delete;

  void wake() const { watcher_.interrupt(); }

  // Waits, for a while, until the kernel has heard of everything that is committed now.
  void await_caught_up();

 private:
  void run();
  Position follow_log(Position seen);
  void tell_kernel(const std::function<std::set<Invalidation>()>& find_stale) const;

  Filesystem& filesystem_;
  FairMutex& turn_;
  Invalidator invalidate_;
  Announcer announce_;
  CommitWatcher watcher_;
  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::condition_variable progressed_;
  Position seen_;
  std::thread thread_;
};

}  // namespace trlmdb::fs
