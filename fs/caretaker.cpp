#include "fs/caretaker.hpp"

#include "engine/base/log.hpp"

namespace trlmdb::fs {
namespace {

using namespace std::chrono_literals;

constexpr auto unsaved_check_interval = 100ms;
constexpr auto longest_catch_up = 10s;
constexpr size_t paths_per_batch = 1000;

}  // namespace

Caretaker::Caretaker(Filesystem& filesystem, FairMutex& turn, Invalidator invalidate, Announcer announce)
    : filesystem_(filesystem),
      turn_(turn),
      invalidate_(std::move(invalidate)),
      announce_(std::move(announce)),
      watcher_(filesystem.store().store()),
      seen_(filesystem.store().store().read().ledger().last_position),
      thread_([this] { run(); }) {}

Caretaker::~Caretaker() {
  stopping_ = true;
  wake();
  thread_.join();
}

void Caretaker::run() {
  using Clock = std::chrono::steady_clock;
  Position seen = seen_;
  Clock::time_point next_check;
  bool unsaved = false;
  while (!stopping_) {
    try {
      // Checking at most this often keeps a stream of short saves from waking this thread for each.
      if (Clock::now() >= next_check) {
        const bool had_unsaved = std::exchange(unsaved, filesystem_.seal_overdue());
        if (unsaved || had_unsaved) next_check = Clock::now() + unsaved_check_interval;
      }
      const auto pause = std::chrono::ceil<std::chrono::milliseconds>(next_check - Clock::now());
      const bool timed = unsaved || pause > 0ms;
      if (watcher_.await_beyond(seen, timed ? std::optional(pause) : std::nullopt) > seen) {
        seen = follow_log(seen);
      }
      tell_kernel([&] { return filesystem_.take_stale(); });
    } catch (const std::exception& error) {
      log(Severity::error, error.what());
      std::this_thread::sleep_for(1s);
    }
    const std::lock_guard lock(mutex_);
    seen_ = seen;
    progressed_.notify_all();
  }
}

Position Caretaker::follow_log(Position seen) {
  JournaledStore& store = filesystem_.store();
  Happenings happenings;
  Position reached;
  {
    const Transaction txn = store.store().read();
    reached = arrivals::scan(txn, seen, [&](const Arrival& arrival) {
      if (happenings.paths().size() >= paths_per_batch) return false;
      if (arrival.origin != store.origin())
        is_sound([&] { happenings.add(txn, arrival.operation(), arrival.position); });
      return true;
    });
  }
  if (happenings.paths().empty()) return reached;
  // A pending write nearby hides the change until it is committed, and may then lose to it.
  store.settle_if_possible();
  tell_kernel([&] { return filesystem_.refresh(happenings.paths()); });
  if (announce_) announce_(filesystem_.to_announce(happenings));
  return reached;
}

void Caretaker::tell_kernel(const std::function<std::set<Invalidation>()>& find_stale) const {
  const std::lock_guard turn(turn_);
  const std::set<Invalidation> stale = find_stale();
  std::vector<const Invalidation*> unknown;
  for (const Invalidation& invalidation : stale) {
    if (stopping_) return;
    if (!invalidate_(invalidation) && invalidation.name.empty()) {
      unknown.push_back(&invalidation);
    }
  }
  if (unknown.empty()) return;
  // The reply that introduces a node may still be on its way, with what is now out of date.
  std::this_thread::sleep_for(2ms);
  for (const Invalidation* invalidation : unknown) invalidate_(*invalidation);
}

void Caretaker::await_caught_up() {
  const Position goal = filesystem_.store().store().read().ledger().last_position;
  std::unique_lock lock(mutex_);
  progressed_.wait_for(lock, longest_catch_up, [&] { return seen_ >= goal; });
}

}  // namespace trlmdb::fs
