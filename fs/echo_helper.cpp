#include "fs/echo_helper.hpp"

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "engine/base/file.hpp"

namespace trlmdb::fs::echo_helper {
namespace {

using What = Happening::What;

constexpr size_t max_message_size = size_t{64} << 10;

File adopt(long descriptor) {
  return descriptor < 0 ? File() : File(static_cast<int>(descriptor), "the mount");
}

std::string name_of(const File& file) {
  return "/proc/self/fd/" + std::to_string(file.fd());
}

// In a private copy of the mount, which only root can make, it does not keep the real one busy.
File enter(const std::string& mount_point) {
  File root = adopt(::open_tree(AT_FDCWD, mount_point.c_str(), OPEN_TREE_CLONE | AT_NO_AUTOMOUNT));
  if (!root) root = adopt(::open(mount_point.c_str(), O_PATH));
  return root && ::getxattr(name_of(root).c_str(), proof_xattr, nullptr, 0) >= 0 ? std::move(root) : File();
}

File find(const File& folder, const std::string& path) {
  open_how how{O_PATH | O_NOFOLLOW, 0, RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV};
  return adopt(::syscall(SYS_openat2, folder.fd(), path.empty() ? "." : path.c_str(), &how, sizeof(how)));
}

// Setting the mtime alone is reported as a write, and both times as a change of attributes.
void touch(const File& file, What what) {
  const std::array<timespec, 2> times{{{0, what == What::written ? UTIME_OMIT : UTIME_NOW}, {0, UTIME_NOW}}};
  ::utimensat(file.fd(), "", times.data(), AT_EMPTY_PATH);
  // Nobody could start a program while it is open for writing.
  struct stat status {};
  if (what == What::written && ::fstat(file.fd(), &status) == 0 && S_ISREG(status.st_mode) &&
      (status.st_mode & 0111) == 0) {
    adopt(::open(name_of(file).c_str(), O_WRONLY | O_NONBLOCK));
  }
}

char repeat(const File& root, What what, Kind kind, const Path& path) {
  const File folder = find(root, std::string(path.parent_text()));
  if (!folder) return 0;
  const std::string name(path.name());
  if (what == What::removed) {
    return ::unlinkat(folder.fd(), name.c_str(), kind == Kind::folder ? AT_REMOVEDIR : 0) != 0 &&
                   errno == ENOENT
               ? met_the_cache
               : 0;
  }
  if (what == What::created) {
    const int result = kind == Kind::folder ? ::mkdirat(folder.fd(), name.c_str(), 0)
                                            : ::mknodat(folder.fd(), name.c_str(), S_IFREG, 0);
    if (result != 0 && errno == EEXIST) return met_the_cache;
    // This tells the kernel where a renamed folder is now, which getcwd() needs.
    if (kind == Kind::folder) find(folder, name);
  } else if (const File file = find(folder, name)) {
    touch(file, what);
  }
  return 0;
}

}  // namespace

std::string encode(const Happening& happening) {
  return std::string{static_cast<char>(happening.what), static_cast<char>(happening.kind)} +
         happening.path.text();
}

int run() {
  ::prctl(PR_SET_NAME, program_name);
  std::string buffer(max_message_size, '\0');
  std::string mount_point;
  std::optional<File> root;
  for (ssize_t size = 0; (size = ::recv(STDIN_FILENO, buffer.data(), buffer.size(), 0)) > 0;) {
    const std::string message = buffer.substr(0, static_cast<size_t>(size));
    char result = 0;
    if (mount_point.empty()) {
      mount_point = message;
    } else if (message.front() == leave) {
      root.reset();
    } else if (root ? *root : root.emplace(enter(mount_point))) {
      result = repeat(*root, static_cast<What>(message.at(0)), static_cast<Kind>(message.at(1)),
                      Path::trusted(message.substr(2)));
    }
    ::send(STDIN_FILENO, &result, 1, MSG_NOSIGNAL);
  }
  return 0;
}

}  // namespace trlmdb::fs::echo_helper
