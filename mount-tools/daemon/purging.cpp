#include "mount-tools/daemon/purging.hpp"

#include <fmt/format.h>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/index/directives.hpp"
#include "mount-tools/daemon/housekeeping.hpp"
#include "mount-tools/system/control.hpp"
#include "mount-tools/system/periodic.hpp"
#include "replication/bucket/upkeep/mirror.hpp"
#include "replication/protocol/spool.hpp"

namespace trlmdb::tools {
namespace {

constexpr std::chrono::seconds purging_interval(2);

void wipe_side_files(Store& store) {
  replication::Spool::remove_abandoned(store, {});
  replication::bucket::Mirror::remove_abandoned(store);
  for (int attempt = 0; store.locks().is_held(Locks::Role::journal); attempt++) {
    if (const auto mount = ControlClient::connect(store.current_location().path, Daemon::mount))
      return void(mount->ask({{"do", "wipe_journal"}}));
    if (attempt == 50) throw Error(EBUSY, "the mount is starting or ending");
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  store.catch_up();
}

}  // namespace

void finish_purges(Store& store, const Progress& progress) {
  purge::finish(store, {.wipe_side_files = [&] { wipe_side_files(store); }, .progress = progress});
}

Purging::Purging(Store& store) : store_(store) {
  thread_ = run_periodically(purging_interval, purging_interval, [this](const std::stop_token& stop) {
    try {
      catch_up(until_stopped(stop));
      trouble_.clear();
    } catch (const Error& error) {
      if (!stop.stop_requested() && std::exchange(trouble_, error.what()) != error.what())
        log(Severity::warning, "a purge is not finished yet: " + trouble_);
    }
  });
}

void Purging::take_orders(const Progress& progress) {
  const std::pair state(directives::sum(store_.read()), obeys_.load());
  if (state == considered_) return;
  std::vector<purge::Pending> orders = purge::pending(store_.read());
  if (state.second) {
    for (purge::Pending& pending : orders) {
      purge::add_own_traces(store_.read(), pending.order, progress);
      purge::obey(store_, pending);
      log(Severity::info, fmt::format("purging {}, as {} has ordered", printable(pending.order.top.text()),
                                      printable(pending.order.node)));
    }
  } else if (std::exchange(announced_, orders.size()) < orders.size()) {
    log(Severity::warning, "another node has ordered a purge. `trlmdb purge STORE --pending` carries it out");
  }
  considered_ = state;
}

void Purging::catch_up(const Progress& progress) {
  const std::lock_guard lock(mutex_);
  take_orders(progress);
  finish_purges(store_, progress);
}

}  // namespace trlmdb::tools
