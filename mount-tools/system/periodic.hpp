#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <thread>

#include "engine/base/log.hpp"

namespace trlmdb::tools {

// Runs `work` after `first_pause` and then after every `pause`, until the thread is destroyed.
// Failures are logged.
inline std::jthread run_periodically(std::chrono::milliseconds first_pause, std::chrono::milliseconds pause,
                                     std::function<void(const std::stop_token&)> work) {
  return std::jthread([first_pause, pause, work = std::move(work)](const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any sleeper;
    for (auto next = first_pause; !sleeper.wait_for(lock, stop, next, [&] { return stop.stop_requested(); });
         next = pause) {
      try {
        work(stop);
      } catch (const std::exception& error) {
        if (!stop.stop_requested()) log(Severity::error, error.what());
      }
    }
  });
}

}  // namespace trlmdb::tools
