#include "space.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>

#include "error.hpp"
#include "text.hpp"

namespace trlmdb {
namespace {

constexpr uint64_t min_headroom = uint64_t{1} << 20;
constexpr uint64_t max_headroom = uint64_t{64} << 20;
constexpr uint64_t allocation_step = uint64_t{256} << 10;

struct statvfs disk_of(int descriptor) {
  struct statvfs disk {};
  if (::fstatvfs(descriptor, &disk) != 0) throw_errno("cannot examine the store's disk");
  return disk;
}

}  // namespace

Space::Space(const Environment& environment, std::optional<uint64_t> max_size)
    : environment_(environment), max_size_(max_size) {}

// The last eighth is for the journal, for deletes and for LMDB's copies of pages.
uint64_t Space::cap() const {
  return max_size_ ? *max_size_ - *max_size_ / 8 : UINT64_MAX;
}

void Space::require_total(uint64_t used) {
  const std::string& path = environment_.location().path;
  if (used > cap()) {
    throw Error(ENOSPC,
                fmt::format("{} has reached its max_size of {}. Prune its history, or raise the limit",
                            printable(path), format_size(max_size_.value_or(0))));
  }
  const uint64_t headroom =
      std::min(min_headroom + used / 8, max_size_ ? std::min(max_headroom, *max_size_ / 16) : max_headroom);
  const std::lock_guard lock(mutex_);
  if (!allocate_until(used + headroom)) {
    throw Error(ENOSPC, fmt::format("the disk that holds {} is full", printable(path)));
  }
}

bool Space::allocate_until(uint64_t end) {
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

Space::Usage Space::usage() const {
  const struct statvfs disk = disk_of(environment_.data_descriptor());
  const uint64_t used = used_;
  const uint64_t free_inside = std::max(environment_.allocated_size(), used) - used;
  const uint64_t total = disk.f_blocks * disk.f_frsize;
  const uint64_t available = std::min(total, disk.f_bavail * disk.f_frsize + free_inside);
  return {max_size_.value_or(total), std::min(available, cap() - std::min(cap(), used))};
}

}  // namespace trlmdb
