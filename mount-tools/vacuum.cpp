#include "mount-tools/vacuum.hpp"

#include <fmt/core.h>

#include <condition_variable>

#include "engine/log.hpp"
#include "engine/text.hpp"

namespace trlmdb::tools {
namespace {

// A machine that is never up for a whole interval must still get its turn.
constexpr std::chrono::milliseconds longest_first_wait = std::chrono::minutes(1);

void prune_once(Store& store, const Retention& retention, const std::stop_token& stop) {
  const auto stop_if_asked = [&](std::string_view, uint64_t, uint64_t) {
    if (stop.stop_requested()) throw Error(ECANCELED, "stopped");
  };
  try {
    const PruneResult result = prune(store, {.retention = retention, .progress = stop_if_asked});
    if (result.versions > 0)
      log(Severity::info,
          fmt::format("pruned {} versions of {}", result.versions, format_size(result.version_bytes)));
  } catch (const std::exception& error) {
    if (!stop.stop_requested()) log(Severity::error, std::string("pruning failed: ") + error.what());
  }
}

}  // namespace

Vacuum::Vacuum(Store& store, const Retention& retention, std::chrono::milliseconds interval)
    : thread_([&store, retention, interval](const std::stop_token& stop) {
        std::mutex mutex;
        std::unique_lock lock(mutex);
        std::condition_variable_any sleeper;
        for (auto pause = std::min(interval, longest_first_wait);
             !sleeper.wait_for(lock, stop, pause, [&] { return stop.stop_requested(); }); pause = interval) {
          prune_once(store, retention, stop);
        }
      }) {}

}  // namespace trlmdb::tools
