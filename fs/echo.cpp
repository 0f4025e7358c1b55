#include "fs/echo.hpp"

#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "engine/base/log.hpp"
#include "fs/echo_helper.hpp"

namespace trlmdb::fs {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr size_t max_queued = 100'000;
// After an unmount, the daemon learns of it only when the helper has left.
constexpr auto longest_stay = 50ms;
constexpr auto pause_for_unmounting = 1s;
constexpr int helper_patience_ms = 10'000;
constexpr int attempts = 3;

}  // namespace

void Pretence::begin(const Happening& happening) {
  const std::lock_guard lock(mutex_);
  awaited_ = happening.is_of_name() ? std::optional(happening) : std::nullopt;
  was_looked_up_ = false;
}

std::optional<Happening> Pretence::claim_lookup(NodeId folder, std::string_view name) {
  const std::lock_guard lock(mutex_);
  if (!awaited_ || awaited_->folder != folder || awaited_->path.name() != name) return std::nullopt;
  was_looked_up_ = true;
  return std::exchange(awaited_, std::nullopt);
}

bool Pretence::was_looked_up() {
  const std::lock_guard lock(mutex_);
  return was_looked_up_;
}

Echo::Echo(std::string mount_point, Pretence& pretence, FairMutex& turn,
           std::function<bool(const Invalidation&)> invalidate, std::function<void()> after_each)
    : mount_point_(std::move(mount_point)),
      pretence_(pretence),
      turn_(turn),
      invalidate_(std::move(invalidate)),
      after_each_(std::move(after_each)),
      thread_([this] { run(); }) {}

Echo::~Echo() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  thread_.join();
  end_helper();
}

void Echo::announce(std::vector<Happening> happenings) {
  if (happenings.empty()) return;
  const std::lock_guard lock(mutex_);
  if (queue_.size() >= max_queued) return;
  std::ranges::move(happenings, std::back_inserter(queue_));
  if (queue_.size() >= max_queued)
    log(Severity::warning, "changes come too fast for inotify to hear of them all");
  changed_.notify_all();
}

void Echo::pause() {
  std::unique_lock lock(mutex_);
  paused_until_ = Clock::now() + pause_for_unmounting;
  changed_.notify_all();
  changed_.wait_for(lock, pause_for_unmounting, [&] { return !is_inside_; });
}

void Echo::run() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [&] { return stopping_ || !queue_.empty(); });
    if (changed_.wait_until(lock, paused_until_, [&] { return stopping_; })) return;
    is_inside_ = true;
    for (const auto until = Clock::now() + longest_stay;
         !queue_.empty() && !stopping_ && Clock::now() < until && Clock::now() >= paused_until_;) {
      const Happening next = std::move(queue_.front());
      queue_.pop_front();
      lock.unlock();
      repeat(next);
      lock.lock();
    }
    lock.unlock();
    if (channel_) ask_helper(std::string(1, echo_helper::leave));
    lock.lock();
    is_inside_ = false;
    changed_.notify_all();
  }
}

// If another program has looked the name up first, the kernel refuses from its cache.
void Echo::repeat(const Happening& happening) {
  const std::lock_guard turn(turn_);
  if (helper_ == 0) start_helper();
  for (int attempt = 0; attempt < attempts && channel_; attempt++) {
    pretence_.begin(happening);
    const int result = ask_helper(echo_helper::encode(happening));
    after_each_();
    if (result != echo_helper::met_the_cache) return;
    invalidate_({Invalidation::Of::name, happening.folder, std::string(happening.path.name())});
  }
}

int Echo::ask_helper(std::string_view message) {
  char result = 0;
  pollfd answer{channel_.fd(), POLLIN, 0};
  if (::send(channel_.fd(), message.data(), message.size(), MSG_NOSIGNAL) >= 0 &&
      ::poll(&answer, 1, helper_patience_ms) > 0 && ::recv(channel_.fd(), &result, 1, 0) == 1) {
    return result;
  }
  log(Severity::warning, "the helper for inotify does not answer, and is started again");
  end_helper();
  return 0;
}

void Echo::start_helper() {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) return;
  File own(ends[0], "a socket");
  const File helpers(ends[1], "a socket");
  std::string name = echo_helper::program_name;
  const std::array<char*, 2> arguments{name.data(), nullptr};
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, helpers.fd(), STDIN_FILENO);
  ::posix_spawn_file_actions_addclosefrom_np(&actions, STDOUT_FILENO);
  const int error = ::posix_spawn(&helper_, "/proc/self/exe", &actions, nullptr, arguments.data(), environ);
  ::posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    helper_ = -1;
    return log(Severity::warning,
               "inotify will not hear of changes from elsewhere, as its helper cannot be started: " +
                   std::string(::strerrordesc_np(error)));
  }
  pretence_.set_helper(helper_);
  channel_ = std::move(own);
  ask_helper(mount_point_);
}

// Its calls must be recognised for as long as it can make any, and its id no longer than it has it.
void Echo::end_helper() {
  channel_ = File();
  if (helper_ <= 0) return;
  ::kill(helper_, SIGKILL);
  siginfo_t ended{};
  ::waitid(P_PID, static_cast<id_t>(helper_), &ended, WEXITED | WNOWAIT);
  pretence_.set_helper(0);
  ::waitpid(std::exchange(helper_, 0), nullptr, 0);
}

}  // namespace trlmdb::fs
