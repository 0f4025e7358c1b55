#include "engine/store/commit_watcher.hpp"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "engine/base/log.hpp"
#include "engine/index/original.hpp"

namespace trlmdb {
namespace {

constexpr int polling_interval_ms = 50;

void drain(int descriptor) {
  std::array<char, 4096> discarded;
  while (::read(descriptor, discarded.data(), discarded.size()) > 0) continue;
}

}  // namespace

CommitWatcher::CommitWatcher(Store& store)
    : store_(store), interruptions_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "an eventfd") {
  try {
    File events(::inotify_init1(IN_CLOEXEC | IN_NONBLOCK), "inotify");
    const std::string path = store.location().data_file();
    if (::inotify_add_watch(events.fd(), path.c_str(), IN_MODIFY) < 0) throw_errno("cannot watch", path);
    events_ = std::move(events);
  } catch (const Error& error) {
    log(Severity::warning, std::string(error.what()) + "; polling for changes instead");
  }
}

Position CommitWatcher::look() {
  store_.environment().await_commit_in_progress();
  if (!store_.read_only() && original::has_unindexed(store_.read())) store_.catch_up();
  return store_.read().ledger().last_position;
}

Position CommitWatcher::await_beyond(Position seen, std::optional<std::chrono::milliseconds> timeout) {
  return await_beyond(seen, timeout, [] { return false; });
}

Position CommitWatcher::await_beyond(Position seen, std::optional<std::chrono::milliseconds> timeout,
                                     const std::function<bool()>& is_news) {
  using Clock = std::chrono::steady_clock;
  const Clock::time_point deadline = timeout ? Clock::now() + *timeout : Clock::time_point::max();
  while (true) {
    if (events_) drain(events_.fd());
    const Position last = look();
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now()).count();
    if (last > seen || left <= 0 || is_news()) return last;
    std::array<pollfd, 2> sources{{{events_.fd(), POLLIN, 0}, {interruptions_.fd(), POLLIN, 0}}};
    ::poll(sources.data(), sources.size(),
           static_cast<int>(std::min<int64_t>(left, events_ ? INT32_MAX : polling_interval_ms)));
    if (sources[1].revents != 0) {
      drain(interruptions_.fd());
      return look();
    }
  }
}

void CommitWatcher::interrupt() const {
  ::eventfd_write(interruptions_.fd(), 1);
}

}  // namespace trlmdb
