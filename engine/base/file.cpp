#include "engine/base/file.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/base/error.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

struct flock one_byte(uint64_t byte, int type) {
  struct flock range {};
  range.l_type = static_cast<short>(type);
  range.l_start = static_cast<off_t>(byte);
  range.l_len = 1;
  return range;
}

struct flock one_byte(uint64_t byte, File::Lock kind) {
  return one_byte(byte, kind == File::Lock::shared ? F_RDLCK : F_WRLCK);
}

// Repeats a system call that may move fewer bytes than asked. Returns how many it moved.
template <class Call>
size_t transfer(size_t size, const char* action, const std::string& path, Call call) {
  size_t done = 0;
  while (done < size) {
    const ssize_t moved = call(done);
    if (moved == 0) break;
    if (moved > 0) {
      done += static_cast<size_t>(moved);
    } else if (errno != EINTR) {
      throw_errno(action, path);
    }
  }
  return done;
}

}  // namespace

File::File(int descriptor, std::string path) : fd_(descriptor), path_(std::move(path)) {
  if (fd_ < 0) throw_errno("cannot open", path_);
}

File::File(const std::string& path, int flags, mode_t mode)
    : File(::open(path.c_str(), flags | O_CLOEXEC, mode), path) {
  if ((flags & O_CREAT) != 0) give_to_folder_owner(path);
}

std::optional<File> File::open_existing(const std::string& path, int flags) {
  const int descriptor = ::open(path.c_str(), flags | O_CLOEXEC);
  if (descriptor < 0 && (errno == ENOENT || errno == ENOTDIR)) return std::nullopt;
  return File(descriptor, path);
}

File File::unnamed(const std::string& path_prefix) {
  File file(path_prefix + '-' + to_hex(random_bytes(8)), O_RDWR | O_CREAT | O_EXCL);
  ::unlink(file.path().c_str());
  return file;
}

File& File::operator=(File&& other) noexcept {
  std::swap(fd_, other.fd_);
  std::swap(path_, other.path_);
  return *this;
}

File::~File() {
  if (fd_ >= 0) ::close(fd_);
}

uint64_t File::size() const {
  struct stat status {};
  if (::fstat(fd_, &status) != 0) throw_errno("cannot examine", path_);
  return static_cast<uint64_t>(status.st_size);
}

std::string File::read_at(uint64_t offset, size_t size) const {
  std::string bytes(size, '\0');
  bytes.resize(transfer(size, "cannot read", path_, [&](size_t done) {
    return ::pread(fd_, &bytes[done], size - done, static_cast<off_t>(offset + done));
  }));
  return bytes;
}

std::string File::read(size_t size) const {
  std::string bytes(size, '\0');
  bytes.resize(transfer(size, "cannot read", path_,
                        [&](size_t done) { return ::read(fd_, &bytes[done], size - done); }));
  return bytes;
}

void File::write_at(uint64_t offset, std::string_view bytes) const {
  transfer(bytes.size(), "cannot write", path_, [&](size_t done) {
    return ::pwrite(fd_, &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
  });
}

void File::write(std::string_view bytes) const {
  transfer(bytes.size(), "cannot write", path_,
           [&](size_t done) { return ::write(fd_, &bytes[done], bytes.size() - done); });
}

void File::truncate(uint64_t size) const {
  if (::ftruncate(fd_, static_cast<off_t>(size)) != 0) throw_errno("cannot truncate", path_);
}

void File::sync() const {
  if (::fdatasync(fd_) != 0) throw_errno("cannot sync", path_);
}

void File::overwrite_in_place() const {
  int flags = 0;
  if (size() > 0 || ::ioctl(fd_, FS_IOC_GETFLAGS, &flags) != 0) return;
  flags |= FS_NOCOW_FL;
  ::ioctl(fd_, FS_IOC_SETFLAGS, &flags);
}

bool File::try_lock(uint64_t byte, Lock kind) const {
  struct flock range = one_byte(byte, kind);
  if (::fcntl(fd_, F_OFD_SETLK, &range) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) throw_errno("cannot lock", path_);
  return false;
}

void File::lock(uint64_t byte, Lock kind) const {
  struct flock range = one_byte(byte, kind);
  while (::fcntl(fd_, F_OFD_SETLKW, &range) != 0) {
    if (errno != EINTR) throw_errno("cannot lock", path_);
  }
}

void File::unlock(uint64_t byte) const noexcept {
  struct flock range = one_byte(byte, F_UNLCK);
  ::fcntl(fd_, F_OFD_SETLK, &range);
}

bool File::locked_by_another(uint64_t byte) const {
  struct flock range = one_byte(byte, F_WRLCK);
  if (::fcntl(fd_, F_OFD_GETLK, &range) != 0) throw_errno("cannot test a lock on", path_);
  return range.l_type != F_UNLCK;
}

bool file_exists(const std::string& path) {
  return ::access(path.c_str(), F_OK) == 0;
}

std::string folder_of(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "." : path.substr(0, slash == 0 ? 1 : slash);
}

void sync_folder(const std::string& path) {
  const File folder(path, O_RDONLY | O_DIRECTORY);
  if (::fsync(folder.fd()) != 0) throw_errno("cannot sync", path);
}

void give_to_folder_owner(const std::string& path) {
  struct stat folder {};
  struct stat file {};
  if (::geteuid() != 0 || ::stat(folder_of(path).c_str(), &folder) != 0 || folder.st_uid == 0) return;
  // A link could lead to one of root's own files.
  if (::lstat(path.c_str(), &file) != 0 || (file.st_nlink > 1 && !S_ISDIR(file.st_mode))) return;
  if (::lchown(path.c_str(), folder.st_uid, folder.st_gid) != 0) throw_errno("cannot hand over", path);
}

void replace_file(const std::string& path, std::string_view bytes) {
  const std::string fresh = path + ".new-" + to_hex(random_bytes(4));
  const File file(fresh, O_WRONLY | O_CREAT | O_EXCL);
  try {
    struct stat old {};
    if (::stat(path.c_str(), &old) == 0) ::fchmod(file.fd(), old.st_mode & 0777);
    file.write(bytes);
    file.sync();
    if (::rename(fresh.c_str(), path.c_str()) != 0) throw_errno("cannot replace", path);
  } catch (const Error&) {
    ::unlink(fresh.c_str());
    throw;
  }
  sync_folder(folder_of(path));
}

}  // namespace trlmdb
