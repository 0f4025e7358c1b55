#include "replication/bucket/upkeep/upkeep_lock.hpp"

#include <fmt/core.h>

#include <condition_variable>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "replication/bucket/sync/syncer.hpp"

namespace trlmdb::replication::bucket {
namespace {

using namespace std::chrono_literals;

constexpr auto renewal_interval = 1min;
constexpr auto trusted_for = 3min;
constexpr auto respected_for = 5min;

// Unlike the steady clock, it runs on through a suspend.
std::chrono::seconds since_boot() {
  timespec now{};
  ::clock_gettime(CLOCK_BOOTTIME, &now);
  return std::chrono::seconds(now.tv_sec);
}

}  // namespace

void UpkeepLock::require_none_but_own(const Context& home) {
  const std::string own = own_object(home, folder::locks);
  home.vault.list(folder::locks, {}, [&](const Listed& lock) {
    std::string node;
    if (lock.name == own || lock.age >= respected_for ||
        !is_sound([&] { node = home.vault.read(lock.name).plain; }))
      return;
    throw Error(EBUSY,
                fmt::format("{} is pruning or repairing the bucket. If it has died, its lock lapses in {} s",
                            printable(node), (respected_for - lock.age).count()));
  });
}

UpkeepLock::UpkeepLock(const Context& home) : home_(home), name_(own_object(home, folder::locks)) {
  renew();
  try {
    require_none_but_own(home);
  } catch (const Error&) {
    home.vault.remove(name_);
    throw;
  }
  renewer_ = std::jthread([this](const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any sleeper;
    while (!sleeper.wait_for(lock, stop, renewal_interval, [&] { return stop.stop_requested(); }) &&
           !may_have_lapsed()) {
      try {
        renew();
      } catch (const Error& error) {
        log(Severity::warning, std::string("cannot renew the bucket's lock: ") + error.what());
      }
    }
  });
}

UpkeepLock::~UpkeepLock() {
  renewer_ = {};
  try {
    home_.vault.with({.stall = 2s}).remove(name_);
  } catch (const Error& error) {
    log(Severity::info, std::string("the bucket's lock stays for five minutes: ") + error.what());
  }
}

void UpkeepLock::renew() {
  const auto start = since_boot();
  const std::string node = home_.store.node_name(home_.store.read());
  home_.vault.write(name_, node);
  renewed_at_ = start;
}

bool UpkeepLock::may_have_lapsed() const {
  return since_boot() - renewed_at_.load() >= trusted_for;
}

Vault UpkeepLock::guarded_vault() const {
  Patience patience = home_.vault.patience();
  patience.cancelled = [this] { return may_have_lapsed(); };
  return home_.vault.with(patience);
}

}  // namespace trlmdb::replication::bucket
