#include "fs/request_loop.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>

#include <utility>

#include "engine/base/log.hpp"
#include "fs/fuse_operations.hpp"

namespace trlmdb::fs {
namespace {

using namespace std::chrono_literals;

constexpr size_t max_idle_threads = 4;

// A program's next request usually follows within microseconds, and waking a sleeping processor
// for it costs more than the request does.
constexpr auto spin_time = 50us;

thread_local RequestLoop* led_loop = nullptr;

}  // namespace

RequestLoop::RequestLoop(fuse_session* session, std::function<void()> on_end)
    : session_(session), on_end_(std::move(on_end)), stop_signal_(::eventfd(0, EFD_CLOEXEC), "an eventfd") {
  const int device = fuse_session_fd(session);
  if (::fcntl(device, F_SETFL, ::fcntl(device, F_GETFL) | O_NONBLOCK) != 0) {
    throw_errno("cannot set up", "/dev/fuse");
  }
  const std::lock_guard lock(mutex_);
  add_thread();
}

// One for each request that waits: with a limit, enough of them would stop all others. The caller holds the
// mutex.
void RequestLoop::add_thread() {
  for (std::thread& thread : std::exchange(ended_, {})) thread.join();
  std::thread thread([this] { work(); });
  threads_.emplace(thread.get_id(), std::move(thread));
}

RequestLoop::~RequestLoop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  vacancy_.notify_all();
  ::eventfd_write(stop_signal_.fd(), 1);
  for (auto& [id, thread] : threads_) thread.join();
  for (std::thread& thread : ended_) thread.join();
}

void RequestLoop::step_down() {
  RequestLoop* const loop = std::exchange(led_loop, nullptr);
  if (loop == nullptr) return;
  const std::lock_guard lock(loop->mutex_);
  loop->has_leader_ = false;
  if (loop->idle_ > 0) {
    loop->vacancy_.notify_one();
  } else if (!loop->stopping_) {
    try {
      loop->add_thread();
    } catch (const std::system_error& error) {
      log(Severity::warning, std::string("requests wait, as no thread can be started: ") + error.what());
    }
  }
}

void RequestLoop::work() {
  fuse_buf buffer{};
  for (bool open = true; open;) {
    {
      std::unique_lock lock(mutex_);
      if (has_leader_ && idle_ >= max_idle_threads && !stopping_) {
        ended_.push_back(std::move(threads_.extract(std::this_thread::get_id()).mapped()));
        break;
      }
      idle_++;
      vacancy_.wait(lock, [&] { return !has_leader_ || stopping_; });
      idle_--;
      has_leader_ = true;
    }
    led_loop = this;
    while (led_loop != nullptr && (open = receive(buffer))) fuse_session_process_buf(session_, &buffer);
  }
  std::free(buffer.mem);
}

bool RequestLoop::receive(fuse_buf& buffer) {
  const auto spin_until = std::chrono::steady_clock::now() + spin_time;
  while (!stopping_) {
    const int result = fuse_session_receive_buf(session_, &buffer);
    if (result > 0) return true;
    if (result != -EAGAIN && result != -EINTR) {
      on_end_();
      return false;
    }
    if (may_spin_ && std::chrono::steady_clock::now() < spin_until) {
      ::sched_yield();
    } else {
      std::array<pollfd, 2> sources{{{fuse_session_fd(session_), POLLIN, 0}, {stop_signal_.fd(), POLLIN, 0}}};
      ::poll(sources.data(), sources.size(), -1);
    }
  }
  return false;
}

}  // namespace trlmdb::fs
