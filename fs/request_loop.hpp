#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

#include "engine/base/file.hpp"

struct fuse_session;
struct fuse_buf;

namespace trlmdb::fs {

// Answers the kernel's requests. One thread, the leader, reads and answers them in order, which is
// fastest and keeps a RELEASE ahead of what follows it. A leader that is about to wait steps down,
// and another thread takes over.
class RequestLoop {
 public:
  // `on_end` is called, from any thread, when the kernel has ended the session.
  RequestLoop(fuse_session* session, std::function<void()> on_end);
  ~RequestLoop();  // Finishes the requests in progress.
  RequestLoop(const RequestLoop&) = delete;
  RequestLoop& operator=(const RequestLoop&) = delete;

  // Does nothing unless this thread leads a loop.
  static void step_down();

 private:
  void add_thread();
  void work();
  bool receive(fuse_buf& buffer);

  fuse_session* session_;
  std::function<void()> on_end_;
  File stop_signal_;
  std::atomic<bool> stopping_ = false;
  const bool may_spin_ = std::thread::hardware_concurrency() > 1;
  std::mutex mutex_;
  std::condition_variable vacancy_;
  bool has_leader_ = false;
  size_t idle_ = 0;
  std::map<std::thread::id, std::thread> threads_;
  std::vector<std::thread> ended_;
};

}  // namespace trlmdb::fs
