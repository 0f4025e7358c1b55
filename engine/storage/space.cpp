#include "engine/storage/space.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

constexpr uint64_t pruning_reserve = uint64_t{1} << 20;
constexpr uint64_t roomy_disk = uint64_t{1} << 30;
constexpr uint64_t max_headroom = uint64_t{256} << 20;
constexpr uint64_t headroom_per_name = 256;  // About what its delete adds.
// One in each of three indexes, and LMDB reuses the old copies only two commits later.
constexpr uint64_t copied_pages_per_change = 9;
constexpr uint64_t allocation_step = uint64_t{256} << 10;

struct statvfs disk_of(int descriptor) {
  struct statvfs disk {};
  if (::fstatvfs(descriptor, &disk) != 0) throw_errno("cannot examine the store's disk");
  return disk;
}

}  // namespace

Space::Space(Environment& environment, const Secrets& secrets, std::optional<uint64_t> max_size)
    : environment_(environment), secrets_(secrets), max_size_(max_size) {}

void Space::measure() {
  const Transaction txn(environment_, secrets_, Transaction::Mode::read);
  const struct statvfs disk = disk_of(environment_.data_descriptor());
  const Measurement fresh{txn.used_size(), txn.size_held_by_readers(), txn.row_count(Table::tree),
                          disk.f_bavail * disk.f_frsize};
  const std::lock_guard lock(mutex_);
  measurement_ = fresh;
}

Space::Measurement Space::measured() {
  const std::lock_guard lock(mutex_);
  return measurement_;
}

// The last eighth is for the journal, for deletes and for LMDB's copies of pages.
uint64_t Space::cap() const {
  return max_size_ ? *max_size_ - *max_size_ / 8 : UINT64_MAX;
}

bool Space::fits(uint64_t used, uint64_t names) {
  const uint64_t headroom =
      std::min(2 * pruning_reserve + used / 32 + names * headroom_per_name, max_headroom);
  return used <= cap() && allocate_until(std::min(used + headroom, max_size_.value_or(UINT64_MAX)));
}

void Space::refuse(uint64_t used) const {
  const std::string store = printable(environment_.location().path);
  if (used <= cap()) {
    throw Error(ENOSPC,
                fmt::format("the disk that holds {} is full. Make room, or prune its history", store));
  }
  throw Error(ENOSPC, fmt::format("{} has reached its max_size of {}. Prune its history, or raise the limit",
                                  store, format_size(max_size_.value_or(0))));
}

bool Space::has_headroom(uint64_t bytes) {
  const Measurement now = measured();
  const uint64_t used = now.used + now.held_by_readers;
  // Allocating waits for the commit in progress, and on a roomy disk it would buy nothing.
  if (now.free_on_disk > bytes + roomy_disk) return used + bytes <= cap() && fits(used, now.names);
  return fits(used + bytes, now.names);
}

void Space::require_for_content(uint64_t bytes) {
  if (has_headroom(bytes)) return;
  measure();  // Another process may have pruned, or finished reading.
  if (!has_headroom(bytes)) refuse(measured().used + measured().held_by_readers + bytes);
}

void Space::require_for_commit(const Transaction& txn) {
  const auto used = [&] { return txn.used_size() + measured().held_by_readers; };
  if (fits(used(), txn.row_count(Table::tree))) return;
  measure();
  if (!fits(used(), txn.row_count(Table::tree))) refuse(used());
}

bool Space::is_too_many(size_t changes) {
  const std::lock_guard lock(mutex_);
  const uint64_t limit = std::min(std::max(allocated_, measurement_.used) + measurement_.free_on_disk,
                                  max_size_.value_or(UINT64_MAX));
  return measurement_.used + measurement_.held_by_readers +
             changes * copied_pages_per_change * environment_.page_size() >
         limit;
}

void Space::require_for_deletes() {
  if (has_headroom(0)) return;
  measure();
  if (!allocate_until(measured().used + measured().held_by_readers + pruning_reserve)) refuse(0);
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

Space::Usage Space::usage() {
  measure();
  const struct statvfs disk = disk_of(environment_.data_descriptor());
  const uint64_t used = measured().used + measured().held_by_readers;
  const uint64_t free_inside = std::max(environment_.allocated_size(), used) - used;
  const uint64_t total = disk.f_blocks * disk.f_frsize;
  const uint64_t available = std::min(total, disk.f_bavail * disk.f_frsize + free_inside);
  return {max_size_.value_or(total), std::min(available, cap() - std::min(cap(), used))};
}

}  // namespace trlmdb
