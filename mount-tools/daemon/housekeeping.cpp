#include "mount-tools/daemon/housekeeping.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/upkeep/pack.hpp"
#include "engine/upkeep/prune.hpp"
#include "mount-tools/system/periodic.hpp"

namespace trlmdb::tools {
namespace {

using namespace std::chrono_literals;

// A machine that is never up for a whole interval must still get its turn.
constexpr std::chrono::milliseconds longest_wait_for_first_vacuum = 1min;
constexpr auto housekeeping_interval = 2s;
constexpr uint64_t ample_room = uint64_t{1} << 30;
constexpr int most_intervals_given_way = 15;

}  // namespace

Progress until_stopped(const std::stop_token& stop) {
  return [stop](std::string_view, uint64_t, uint64_t) {
    if (stop.stop_requested()) throw Error(ECANCELED, "stopped");
  };
}

std::jthread start_vacuum(Store& store, const replication::Config& config) {
  const auto vacuum = [&store, config](const std::stop_token& stop) {
    const PruneResult result = prune(store, {.retention = config.retention,
                                             .progress = until_stopped(stop),
                                             .cut_transfers = CutTransfers::keep_for_a_day,
                                             .frees_names_beyond = usually_kept_operations});
    if (result.versions > 0)
      log(Severity::info, fmt::format("pruned {} of {}", plural(result.versions, "version"),
                                      format_size(result.version_bytes)));
  };
  return run_periodically(std::min(config.vacuum_interval, longest_wait_for_first_vacuum),
                          config.vacuum_interval, vacuum);
}

std::jthread start_packing(Store& store) {
  const auto tidy = [&store, seen = Position{}, given_way = 0](const std::stop_token& stop) mutable {
    const Position before = std::exchange(seen, store.read().ledger().last_position);
    if (packed_until(store.read()) >= seen) return;
    if (store.read().row_count(Table::directives) > 0)
      while_there_is_room([&] { sweep(store, CutTransfers::keep_for_a_day, until_stopped(stop)); });
    // A burst of writes goes first, while there is room for it.
    const Space::Usage room = store.space().usage();
    if (before != seen && room.available > std::min(room.total / 2, ample_room) &&
        ++given_way < most_intervals_given_way)
      return;
    given_way = 0;
    pack(store, before, until_stopped(stop));
  };
  return run_periodically(housekeeping_interval, housekeeping_interval, tidy);
}

}  // namespace trlmdb::tools
