#include "engine/storage/locks.hpp"

#include <fcntl.h>

namespace trlmdb {
namespace {

constexpr uint64_t first_mount_byte = uint64_t{1} << 60;

// Two contents that share a byte only spare each other for a while.
uint64_t byte_for(std::string_view identity) {
  return checksum(identity) >> 3 | uint64_t{1} << 61;
}

// A small value is read whole when it is opened, so it needs no pin.
std::optional<uint64_t> byte_for(const Stamp& stamp, const Content& content) {
  if (content.root) {
    return content.has_blocks() ? std::optional(byte_for(view(content.root->hash))) : std::nullopt;
  }
  return content.size > max_small_size ? std::optional(byte_for(view(stamp.bytes()))) : std::nullopt;
}

}  // namespace

Locks::Locks(const std::string& path, mode_t mode) : place_(path) {
  try {
    file_ = place_.open({}, O_RDWR | O_CREAT, mode);
  } catch (const Error& error) {
    if (error.code() != EROFS && error.code() != EACCES) throw;
  }
}

File Locks::reopen() const {
  return place_.open({}, O_RDWR);
}

std::optional<File> Locks::try_exclusive(Role role) const {
  if (!file_) return std::nullopt;
  File file = reopen();
  if (!file.try_lock(static_cast<uint64_t>(role), File::Lock::exclusive)) return std::nullopt;
  return file;
}

File Locks::shared(Role role) const {
  if (!file_) return {};
  File file = reopen();
  file.lock(static_cast<uint64_t>(role), File::Lock::shared);
  return file;
}

bool Locks::is_held(Role role) const {
  return file_ && file_.locked_by_another(static_cast<uint64_t>(role));
}

File Locks::announce_mount(uint64_t device) const {
  return shared(Role{first_mount_byte + device});
}

bool Locks::is_mount_announced(const std::string& path, uint64_t device) {
  const auto file = File::open_existing(path, O_RDONLY);
  return file && file->locked_by_another(first_mount_byte + device);
}

Locks::Pin Locks::pin(const Digest& root) {
  return pin_byte(byte_for(view(root)));
}

Locks::Pin Locks::pin(const Stamp& stamp, const Content& content) {
  const auto byte = byte_for(stamp, content);
  return byte ? pin_byte(*byte) : nullptr;
}

Locks::Pin Locks::pin_byte(uint64_t byte) {
  if (!file_) return nullptr;
  {
    const std::lock_guard lock(mutex_);
    if (!pin_counts_.contains(byte)) file_.lock(byte, File::Lock::shared);
    pin_counts_[byte]++;
  }
  return {this, [byte](Locks* locks) {
            const std::lock_guard lock(locks->mutex_);
            if (--locks->pin_counts_[byte] > 0) return;
            locks->pin_counts_.erase(byte);
            locks->file_.unlock(byte);
          }};
}

bool Locks::Claims::try_claim(const Digest& root) const {
  return file_.try_lock(byte_for(view(root)), File::Lock::exclusive);
}

bool Locks::Claims::try_claim(const Stamp& stamp, const Content& content) const {
  const auto byte = byte_for(stamp, content);
  return !byte || file_.try_lock(*byte, File::Lock::exclusive);
}

bool Locks::Claims::try_claim(Role role) const {
  return file_.try_lock(static_cast<uint64_t>(role), File::Lock::exclusive);
}

}  // namespace trlmdb
