#include "engine/base/anchor.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "engine/base/error.hpp"

namespace trlmdb {

Anchor::Anchor(const std::string& path) : first_path_(path), name_(path.substr(path.rfind('/') + 1)) {
  if (auto folder = File::open_existing(folder_of(path), O_PATH | O_DIRECTORY)) folder_ = std::move(*folder);
}

std::string Anchor::path(std::string_view suffix) const {
  std::error_code unknown;
  const auto folder = std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(folder_.fd()), unknown);
  return unknown ? std::string(first_path_).append(suffix) : (folder / name(suffix)).native();
}

File Anchor::open(std::string_view suffix, int flags, mode_t mode) const {
  const std::string shown = std::string(first_path_).append(suffix);
  File file(::openat(folder_.fd(), name(suffix).c_str(), flags | O_CLOEXEC | O_NOFOLLOW, mode), shown);
  if ((flags & O_CREAT) != 0) give_to_folder_owner(path(suffix));
  return file;
}

std::optional<File> Anchor::open_existing(std::string_view suffix, int flags) const {
  const int descriptor = ::openat(folder_.fd(), name(suffix).c_str(), flags | O_CLOEXEC | O_NOFOLLOW);
  if (descriptor < 0 && errno == ENOENT) return std::nullopt;
  return File(descriptor, std::string(first_path_).append(suffix));
}

std::vector<std::string> Anchor::suffixes_from(std::string_view start) const {
  std::vector<std::string> found;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(folder_of(path("x")), unreadable)) {
    const std::string file = entry.path().filename();
    if (file.starts_with(name(start))) found.push_back(file.substr(name_.size()));
  }
  std::ranges::sort(found);
  return found;
}

void Anchor::rename(std::string_view from, std::string_view to) const {
  if (::renameat(folder_.fd(), name(from).c_str(), folder_.fd(), name(to).c_str()) != 0)
    throw_errno("cannot rename", first_path_ + std::string(from));
  sync();
}

void Anchor::remove(std::string_view suffix) const {
  ::unlinkat(folder_.fd(), name(suffix).c_str(), 0);
}

void Anchor::sync() const {
  const File folder(::openat(folder_.fd(), ".", O_RDONLY | O_CLOEXEC), folder_.path());
  if (::fsync(folder.fd()) != 0) throw_errno("cannot sync", folder.path());
}

}  // namespace trlmdb
