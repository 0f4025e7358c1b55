#include "fs/sweeper.hpp"

#include <utility>

#include "engine/base/log.hpp"

namespace trlmdb::fs {
namespace {

constexpr auto gathering_time = std::chrono::milliseconds(500);

}  // namespace

Sweeper::Sweeper(std::function<void(const std::stop_token&)> sweep)
    : sweep_(std::move(sweep)), thread_([this](const std::stop_token& stop) { run(stop); }) {}

void Sweeper::wake() {
  const std::lock_guard lock(mutex_);
  if (!std::exchange(is_due_, true)) woken_.notify_one();
}

void Sweeper::run(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (woken_.wait(lock, stop, [&] { return is_due_; })) {
    if (woken_.wait_for(lock, stop, gathering_time, [&] { return stop.stop_requested(); })) return;
    is_due_ = false;
    lock.unlock();
    try {
      sweep_(stop);
    } catch (const std::exception& error) {
      if (!stop.stop_requested()) log(Severity::warning, std::string("cannot free garbage: ") + error.what());
    }
    lock.lock();
  }
}

}  // namespace trlmdb::fs
