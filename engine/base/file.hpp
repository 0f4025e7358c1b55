#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace trlmdb {

// An owned descriptor, closed on exec. Failures throw with the path.
class File {
 public:
  File() = default;
  File(int descriptor, std::string path);  // Takes ownership; throws errno if it is negative.
  File(const std::string& path, int flags, mode_t mode = 0600);
  static std::optional<File> open_existing(const std::string& path, int flags);
  static File unnamed(const std::string& path_prefix);  // Scratch space, gone when it is closed.

  File(File&& other) noexcept : fd_(std::exchange(other.fd_, -1)), path_(std::move(other.path_)) {}
  File& operator=(File&& other) noexcept;
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();

  explicit operator bool() const { return fd_ >= 0; }
  int fd() const { return fd_; }
  const std::string& path() const { return path_; }

  uint64_t size() const;
  std::string read_at(uint64_t offset, size_t size) const;  // Short only at the end of the file.
  std::string read(size_t size) const;                      // Likewise, and works on pipes.
  void write_at(uint64_t offset, std::string_view bytes) const;
  void write(std::string_view bytes) const;
  void truncate(uint64_t size) const;
  void sync() const;
  // Turns copy-on-write off for an empty file on btrfs. With it, allocated space is no promise of room.
  void overwrite_in_place() const;

  // Advisory locks on single bytes. They belong to this open file, so they exclude other threads'
  // opens too, and the kernel drops them when the process dies.
  enum class Lock { shared, exclusive };
  bool try_lock(uint64_t byte, Lock kind) const;
  void lock(uint64_t byte, Lock kind) const;
  void unlock(uint64_t byte) const noexcept;
  bool locked_by_another(uint64_t byte) const;

 private:
  int fd_ = -1;
  std::string path_;
};

bool file_exists(const std::string& path);
std::string folder_of(const std::string& path);
void sync_folder(const std::string& path);

// Root may work on another user's store; what it creates there must stay usable by that user.
void give_to_folder_owner(const std::string& path);

// Atomic and durable. A file that exists keeps its mode; a new one gets 0600.
void replace_file(const std::string& path, std::string_view bytes);

}  // namespace trlmdb
