#include "fs/file_locks.hpp"

#include <algorithm>

namespace trlmdb::fs {
namespace {

constexpr size_t longest_deadlock = 10;

bool overlap(const FileLocks::Lock& one, const FileLocks::Lock& other) {
  return one.first <= other.last && other.first <= one.last;
}

bool adjoin(const FileLocks::Lock& one, const FileLocks::Lock& other) {
  return (one.last != UINT64_MAX && one.last + 1 == other.first) ||
         (other.last != UINT64_MAX && other.last + 1 == one.first);
}

}  // namespace

const FileLocks::Lock* FileLocks::find_obstacle(uint64_t inode, const Lock& wanted) const {
  const auto locks = held_.find(inode);
  if (locks == held_.end() || wanted.type == Type::none) return nullptr;
  const auto found = std::ranges::find_if(locks->second, [&](const Lock& lock) {
    return lock.family == wanted.family && lock.owner != wanted.owner && overlap(lock, wanted) &&
           (lock.type == Type::exclusive || wanted.type == Type::exclusive);
  });
  return found != locks->second.end() ? &*found : nullptr;
}

// It replaces what its owner holds in that range, and joins what is next to it and of its type.
void FileLocks::put(uint64_t inode, const Lock& lock) {
  Lock joined = lock;
  std::vector<Lock> kept;
  for (const Lock& old : held_[inode]) {
    const bool is_own = old.family == lock.family && old.owner == lock.owner;
    if (is_own && old.type == lock.type && (overlap(old, lock) || adjoin(old, lock))) {
      joined.first = std::min(joined.first, old.first);
      joined.last = std::max(joined.last, old.last);
    } else if (is_own && overlap(old, lock)) {
      if (old.first < lock.first) kept.emplace_back(old).last = lock.first - 1;
      if (old.last > lock.last) kept.emplace_back(old).first = lock.last + 1;
    } else {
      kept.push_back(old);
    }
  }
  if (lock.type != Type::none) kept.push_back(joined);
  if (kept.empty()) {
    held_.erase(inode);
  } else {
    held_[inode] = std::move(kept);
  }
}

bool FileLocks::take(uint64_t inode, const Lock& wanted) {
  const bool is_free = find_obstacle(inode, wanted) == nullptr;
  // flock() lets go of the old lock even if it does not get the new one.
  if (is_free || wanted.family == Family::flock) {
    Lock lock = wanted;
    if (!is_free) lock.type = Type::none;
    put(inode, lock);
  }
  return is_free;
}

bool FileLocks::would_deadlock(uint64_t inode, const Lock& wanted) const {
  const Lock* obstacle = wanted.family == Family::record ? find_obstacle(inode, wanted) : nullptr;
  for (size_t step = 0; obstacle != nullptr && step < longest_deadlock; step++) {
    if (obstacle->owner == wanted.owner) return true;
    const auto waiter = std::ranges::find_if(waiters_, [&](const Waiter& other) {
      return other.wanted.family == Family::record && other.wanted.owner == obstacle->owner;
    });
    obstacle = waiter != waiters_.end() ? find_obstacle(waiter->inode, waiter->wanted) : nullptr;
  }
  return false;
}

// One that is served may give up a stronger lock that another waits for.
void FileLocks::serve_waiters(std::unique_lock<std::mutex>& guard, uint64_t inode) {
  std::list<Waiter> served;
  const auto can_go = [&](const Waiter& waiter) {
    return waiter.inode == inode && find_obstacle(inode, waiter.wanted) == nullptr;
  };
  for (auto next = std::ranges::find_if(waiters_, can_go); next != waiters_.end();
       next = std::ranges::find_if(waiters_, can_go)) {
    put(inode, next->wanted);
    served.splice(served.end(), waiters_, next);
  }
  guard.unlock();
  for (const Waiter& waiter : served) waiter.patience.answer(0);
}

std::optional<FileLocks::Lock> FileLocks::obstacle(uint64_t inode, const Lock& wanted) {
  const std::lock_guard guard(mutex_);
  const Lock* const found = find_obstacle(inode, wanted);
  return found != nullptr ? std::optional(*found) : std::nullopt;
}

bool FileLocks::try_set(uint64_t inode, const Lock& wanted) {
  std::unique_lock guard(mutex_);
  const bool is_set = take(inode, wanted);
  serve_waiters(guard, inode);
  return is_set;
}

void FileLocks::set(uint64_t inode, const Lock& wanted, const Patience& patience) {
  std::unique_lock guard(mutex_);
  const int result = take(inode, wanted)             ? 0
                     : would_deadlock(inode, wanted) ? EDEADLK
                     : patience.is_interrupted()     ? EINTR
                                                     : EAGAIN;
  if (result == EAGAIN) waiters_.push_back({inode, wanted, patience});
  serve_waiters(guard, inode);
  if (result != EAGAIN) patience.answer(result);
}

void FileLocks::interrupt_if(const std::function<bool(const Waiter&)>& matches) {
  std::vector<Waiter> interrupted;
  {
    const std::lock_guard guard(mutex_);
    std::ranges::copy_if(waiters_, std::back_inserter(interrupted), matches);
    waiters_.remove_if(matches);
  }
  for (const Waiter& waiter : interrupted) waiter.patience.answer(EINTR);
}

void FileLocks::interrupt(const void* request) {
  interrupt_if([&](const Waiter& waiter) { return waiter.patience.request == request; });
}

void FileLocks::interrupt_all() {
  interrupt_if([](const Waiter&) { return true; });
}

void FileLocks::release_if(uint64_t inode, const std::function<bool(const Lock&)>& matches) {
  std::unique_lock guard(mutex_);
  const auto locks = held_.find(inode);
  if (locks == held_.end() || std::erase_if(locks->second, matches) == 0) return;
  if (locks->second.empty()) held_.erase(locks);
  serve_waiters(guard, inode);
}

void FileLocks::release_records_of(uint64_t inode, uint64_t owner) {
  release_if(inode, [&](const Lock& lock) { return lock.family == Family::record && lock.owner == owner; });
}

void FileLocks::release_handle(uint64_t inode, HandleId handle) {
  release_if(inode, [&](const Lock& lock) { return lock.handle == handle; });
}

}  // namespace trlmdb::fs
