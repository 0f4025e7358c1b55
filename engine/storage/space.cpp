#include "engine/storage/space.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <utility>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

constexpr uint64_t usual_pruning_reserve = uint64_t{1} << 20;
constexpr uint64_t overdraft = uint64_t{4} << 20;  // For emptying a store that is already past its limit.
constexpr uint64_t roomy_disk = uint64_t{1} << 30;
constexpr uint64_t max_headroom = uint64_t{256} << 20;
constexpr uint64_t fixed_cost_of_a_delete = 350;
constexpr uint64_t cost_beside_a_row = 160;  // With the rows that lead to it.
// One in each of three indexes, and LMDB reuses the old copies only two commits later.
constexpr uint64_t copied_pages_per_change = 9;
constexpr uint64_t allocation_step = uint64_t{256} << 10;
constexpr auto longest_trust = std::chrono::milliseconds(100);  // In what the disk had free.

struct statvfs disk_of(int descriptor) {
  struct statvfs disk {};
  if (::fstatvfs(descriptor, &disk) != 0) throw_errno("cannot examine the store's disk");
  return disk;
}

// A delete repeats the path in the log and in the original's table, and the name in history.
uint64_t cost_of_emptying(const Transaction& txn) {
  const auto mean_row = [&](Table table) { return txn.used_size(table) / (txn.row_count(table) + 100); };
  return txn.row_count(Table::tree) *
         (2 * mean_row(Table::time_to_key) + mean_row(Table::history) + fixed_cost_of_a_delete);
}

uint64_t excess(uint64_t amount, uint64_t over) {
  return amount - std::min(amount, over);
}

}  // namespace

uint64_t Space::Measurement::pruning_reserve() const {
  return std::min(usual_pruning_reserve, max_size / 8);
}

uint64_t Space::Measurement::headroom(Adding adding) const {
  if (adding == Adding::deletes) return pruning_reserve();
  return std::min(
      pruning_reserve() + std::min(usual_pruning_reserve, max_size / 16) + used / 32 + cost_of_emptying,
      max_headroom);
}

Space::Space(Environment& environment, const Secrets& secrets, std::optional<uint64_t> max_size)
    : environment_(environment), secrets_(secrets), given_max_size_(max_size) {}

void Space::measure() {
  const Transaction txn(environment_, secrets_, Transaction::Mode::read);
  const struct statvfs disk = disk_of(environment_.data_descriptor());
  const auto stored_max_size = txn.row(Table::meta, max_size_row);
  Measurement fresh{
      .commit = txn.id(),
      .time = std::chrono::steady_clock::now(),
      .end = environment_.allocated_size(),
      .used = txn.used_size(),
      .held_by_readers = txn.size_held_by_readers(),
      .cost_of_emptying = cost_of_emptying(txn),
      .free_on_disk = disk.f_bavail * disk.f_frsize,
      .max_size = given_max_size_.value_or(stored_max_size && stored_max_size->size() == sizeof(uint64_t)
                                               ? Decoder(*stored_max_size).u64()
                                               : unlimited)};
  const uint64_t limit = std::min(fresh.max_size, environment_.address_limit());
  const std::lock_guard lock(mutex_);
  if (fresh.commit < measurement_.commit) return;
  const bool is_too_full_at_open = measurement_.end == 0 && fresh.used + fresh.pruning_reserve() / 2 > limit;
  if (is_too_full_at_open || fresh.end > std::max(limit, overdraft_ceiling_))
    overdraft_ceiling_ = fresh.end + overdraft + fresh.cost_of_emptying;
  fresh.ceiling = std::max(limit, overdraft_ceiling_);
  measurement_ = fresh;
  runs_.reset();
  environment_.limit_size(fresh.ceiling);
}

// Other processes commit too, and other programs fill the disk.
Space::Measurement Space::measured() {
  std::unique_lock lock(mutex_);
  if (measurement_.commit == environment_.last_commit() &&
      std::chrono::steady_clock::now() < measurement_.time + longest_trust)
    return measurement_;
  lock.unlock();
  measure();
  lock.lock();
  return measurement_;
}

std::optional<uint64_t> Space::max_size() const {
  const std::lock_guard lock(mutex_);
  return measurement_.max_size == unlimited ? std::nullopt : std::optional(measurement_.max_size);
}

uint64_t Space::cost_of_row(uint64_t size) const {
  const uint64_t page = environment_.page_size();
  // Small rows share pages that may be half empty. A larger one gets whole pages of its own.
  return (size < page / 2 ? 2 * size : (size + 16 + page - 1) / page * page) + cost_beside_a_row;
}

// In whatever order rows come, a run is used until what is left of it is too short for the largest.
uint64_t Space::free_size_for(uint64_t largest_row) {
  const uint64_t page = environment_.page_size();
  const std::lock_guard lock(mutex_);
  if (!runs_) runs_ = Transaction(environment_, secrets_, Transaction::Mode::read).reusable_pages();
  uint64_t size = 0;
  for (const free_list::Run& run : *runs_) {
    size += excess(run.length, (largest_row + 16) / page) * page;
  }
  return size;
}

bool Space::has_room(const Measurement& now, Adding adding, uint64_t bytes, uint64_t largest_row) {
  if (adding == Adding::content && now.taken() + bytes > now.content_limit()) return false;
  const uint64_t headroom = now.headroom(adding);
  // Allocating waits for the commit in progress, and on a roomy disk it would buy little.
  const uint64_t to_allocate = now.free_on_disk > bytes + roomy_disk ? 0 : bytes;
  if (now.end + bytes + headroom <= now.ceiling && allocate_until(now.end + to_allocate + headroom))
    return true;

  const uint64_t free = bytes == 0 ? 0 : free_size_for(largest_row);
  const uint64_t past_the_end = excess(bytes, free);
  // What the last commit freed is back after the next one, so it counts as headroom.
  const uint64_t left_free = excess(excess(now.end, now.taken()), std::min(bytes, free));
  // Scattered pages serve deletes and pruning well, but for LMDB's own long rows.
  const uint64_t kept_at_the_end =
      std::max(excess(headroom, left_free), past_the_end > 0 ? now.pruning_reserve() / 2 : 0);
  const uint64_t end = now.end + past_the_end + kept_at_the_end;
  return end <= now.ceiling && allocate_until(end);
}

void Space::refuse(const Measurement& now, Adding adding, uint64_t bytes) const {
  const std::string store = printable(environment_.location().path);
  const uint64_t needed = bytes + now.headroom(adding);
  if (now.taken() + needed < now.end && now.taken() + bytes <= now.content_limit()) {
    throw Error(
        ENOSPC,
        fmt::format("the free space in {} is too scattered for this. Unmount it, and run `trlmdb compact`",
                    store));
  }
  if (now.taken() + bytes <= now.content_limit() && now.end + needed <= now.ceiling) {
    throw Error(ENOSPC,
                fmt::format("the disk that holds {} is full. Make room, or prune its history", store));
  }
  const bool is_capped = now.max_size <= environment_.address_limit();
  throw Error(ENOSPC, fmt::format("{} has reached {} of {}. Prune its history, or raise the limit", store,
                                  is_capped ? "its max_size" : "its share of the address space (ulimit -v)",
                                  format_size(is_capped ? now.max_size : environment_.address_limit())));
}

void Space::require(Adding adding, uint64_t bytes, uint64_t largest_row) {
  if (has_room(measured(), adding, bytes, largest_row)) return;
  // A reader may have finished, or died.
  environment_.free_dead_readers();
  measure();
  if (const Measurement now = measured(); !has_room(now, adding, bytes, largest_row))
    refuse(now, adding, bytes);
}

void Space::require_for_content(uint64_t bytes, uint64_t largest_row) {
  require(Adding::content, bytes, largest_row);
}

void Space::require_for_deletes() {
  require(Adding::deletes, 0, 0);
}

// Where its pages lie is settled already, and the map's end stops it at the ceiling.
void Space::require_for_commit(const Transaction& txn, Adding adding) {
  Measurement now = measured();
  const uint64_t before = now.used;
  now.used = txn.used_size();
  now.cost_of_emptying = cost_of_emptying(txn);
  const uint64_t end = now.taken() + now.headroom(adding);
  if ((adding == Adding::deletes || now.taken() <= now.content_limit()) && end <= now.ceiling &&
      allocate_until(end))
    return;
  const uint64_t added = excess(std::exchange(now.used, before), before);
  refuse(now, adding, added);
}

bool Space::is_too_many(size_t changes) {
  const std::lock_guard lock(mutex_);
  const Measurement& now = measurement_;
  const uint64_t limit = std::min(std::max(allocated_, now.end) + now.free_on_disk, now.ceiling);
  return now.taken() + changes * copied_pages_per_change * environment_.page_size() + now.pruning_reserve() >
         limit;
}

bool Space::allocate_until(uint64_t end) {
  const std::lock_guard lock(mutex_);
  if (end <= allocated_) return true;
  const int descriptor = environment_.data_descriptor();
  struct stat file {};
  if (::fstat(descriptor, &file) != 0) throw_errno("cannot examine", environment_.location().path);
  allocated_ = std::max(allocated_, static_cast<uint64_t>(file.st_size));
  if (end <= allocated_) return true;

  end += allocation_step - end % allocation_step;
  // A failed fallocate keeps what it got, which would leave the journal without room.
  const struct statvfs disk = disk_of(descriptor);
  const uint64_t held = std::max(allocated_, static_cast<uint64_t>(file.st_blocks) * 512);
  if (end > held + disk.f_bavail * disk.f_frsize && disk.f_blocks != 0) return false;
  if (::fallocate(descriptor, FALLOC_FL_KEEP_SIZE, static_cast<off_t>(allocated_),
                  static_cast<off_t>(end - allocated_)) != 0 &&
      errno != EOPNOTSUPP) {
    return false;
  }
  allocated_ = end;
  return true;
}

void Space::allocate_headroom() {
  const Measurement now = measured();
  struct stat file {};
  if (::fstat(environment_.data_descriptor(), &file) != 0) return;
  for (const Adding adding : {Adding::content, Adding::deletes}) {
    const uint64_t end = std::min(now.ceiling, std::max(now.end, now.taken() + now.headroom(adding)));
    if (static_cast<uint64_t>(file.st_blocks) * 512 >= end || allocate_until(end)) return;
  }
}

Space::Usage Space::usage() {
  measure();
  const Measurement now = measured();
  const struct statvfs disk = disk_of(environment_.data_descriptor());
  const uint64_t total = disk.f_blocks * disk.f_frsize;
  const uint64_t inside = excess(now.end, now.taken());
  const uint64_t available = std::min({total, disk.f_bavail * disk.f_frsize + inside,
                                       excess(std::min(now.content_limit(), now.ceiling), now.taken())});
  if (now.max_size != unlimited) return {now.max_size, available, excess(now.max_size, now.taken())};
  return {total, available, std::min(total, disk.f_bfree * disk.f_frsize + inside)};
}

}  // namespace trlmdb
