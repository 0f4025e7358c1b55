#include "mount-tools/system/mount_table.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <climits>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"
#include "engine/storage/layout.hpp"
#include "engine/storage/locks.hpp"
#include "fs/types.hpp"
#include "mount-tools/system/control.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools {
namespace {

std::string without_octal_escapes(std::string_view field) {
  std::string text;
  for (size_t at = 0; at < field.size(); at++) {
    const auto byte = field[at] == '\\' ? parse_number(field.substr(at + 1, 3), 8) : std::nullopt;
    text += byte ? static_cast<char>(*byte) : field[at];
    if (byte) at += 3;
  }
  return text;
}

bool is_zombie(pid_t process) {
  std::string line;
  std::getline(std::ifstream(fmt::format("/proc/{}/stat", process)), line);
  const size_t name_end = line.rfind(')');
  return name_end != std::string::npos && line.substr(name_end).starts_with(") Z");
}

// Only a store that has moved makes it necessary to ask the daemon, which could be stopped.
std::string present_store(const Mount& mount) {
  try {
    if (Locks::is_mount_announced(StoreLocation{mount.store}.side_file("locks"), mount.device_number()))
      return mount.store;
  } catch (const Error&) {
    return mount.store;  // It is another user's.
  }
  std::string path(PATH_MAX, '\0');
  const ssize_t size = ::lgetxattr(mount.mount_point.c_str(), fs::store_xattr, path.data(), path.size());
  return size > 0 ? path.substr(0, static_cast<size_t>(size)) : mount.store;
}

}  // namespace

uint64_t Mount::device_number() const {
  const size_t colon = device.find(':');
  const auto number = [](const std::string& text) {
    return static_cast<unsigned>(parse_number(text).value_or(0));
  };
  return makedev(number(device.substr(0, colon)), number(device.substr(colon + 1)));
}

bool Mount::is_dead() const {
  if (const auto daemon = ControlClient::connect(store, Daemon::mount);
      daemon && !read_only && is_zombie(daemon->process())) {
    return true;
  }
  struct statvfs ignored {};
  return ::statvfs(mount_point.c_str(), &ignored) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

namespace {

std::vector<Mount> recorded_mounts() {
  std::vector<Mount> mounts;
  std::ifstream table("/proc/self/mountinfo");
  for (std::string line; std::getline(table, line);) {
    constexpr std::string_view type = " - fuse.trlmdb ";
    const size_t type_at = line.find(type);
    if (type_at == std::string::npos) continue;
    std::string id;
    std::string options;
    Mount mount;
    std::istringstream(line) >> id >> id >> mount.device >> mount.root >> mount.mount_point >> options;
    std::istringstream(line.substr(type_at + type.size())) >> mount.store;
    for (std::string* field : {&mount.root, &mount.mount_point, &mount.store}) {
      *field = without_octal_escapes(*field);
    }
    mount.read_only = options.starts_with("ro");
    mounts.push_back(std::move(mount));
  }
  return mounts;
}

void detach(const std::string& mount_point, int flags) {
  if (::geteuid() != 0) {
    if (run_program({"fusermount3", flags != 0 ? "-uz" : "-u", "--", mount_point}) == 0) return;
    throw Error(EBUSY, "cannot unmount " + printable(mount_point));
  }
  if (::umount2(mount_point.c_str(), UMOUNT_NOFOLLOW | flags) == 0) return;
  if (errno != EBUSY) throw_errno("cannot unmount", mount_point);
  throw Error(EBUSY,
              fmt::format("{0} is busy. `fuser -vm {0}` shows what uses it; --force unmounts it all the same",
                          printable(mount_point)));
}

}  // namespace

std::vector<Mount> trlmdb_mounts() {
  std::vector<Mount> mounts = recorded_mounts();
  for (Mount& mount : mounts) mount.store = present_store(mount);
  return mounts;
}

void unmount(const std::string& mount_point, bool force) {
  detach(mount_point, force ? MNT_FORCE | MNT_DETACH : 0);
}

void unmount_device(uint64_t device) {
  for (const Mount& mount : recorded_mounts()) {
    struct statx top {};
    if (mount.device_number() != device ||
        ::statx(AT_FDCWD, mount.mount_point.c_str(), AT_STATX_DONT_SYNC, 0, &top) != 0)
      continue;
    if (makedev(top.stx_dev_major, top.stx_dev_minor) == device) return detach(mount.mount_point, MNT_DETACH);
  }
}

// libfuse does not know the option, so it is added to the finished mount.
void forbid_following_symlinks(const std::string& mount_point) {
  mount_attr attributes{};
  attributes.attr_set = MOUNT_ATTR_NOSYMFOLLOW;
  if (::mount_setattr(AT_FDCWD, mount_point.c_str(), 0, &attributes, sizeof attributes) != 0) {
    throw_errno("nosymfollow needs root and Linux 5.14. Cannot set it on", mount_point);
  }
}

// Only reads links: unlike stat(), that never has to ask a mount's daemon about the mount point.
std::string resolved(const std::string& path) {
  namespace fs = std::filesystem;
  constexpr int max_links = 40;
  fs::path done = "/";
  fs::path rest = fs::absolute(path).relative_path();
  for (int links = 0; !rest.empty();) {
    const fs::path name = *rest.begin();
    fs::path after;
    for (auto part = std::next(rest.begin()); part != rest.end(); ++part) after /= *part;
    rest = after;
    if (name == "..") done = done.parent_path();
    if (name.empty() || name == "." || name == "..") continue;
    std::string target(PATH_MAX, '\0');
    const ssize_t size = ::readlink((done / name).c_str(), target.data(), target.size());
    if (size <= 0 || ++links > max_links) {
      done /= name;
    } else {
      target.resize(static_cast<size_t>(size));
      if (target.starts_with('/')) done = "/";
      rest = fs::path(target).relative_path() / rest;
    }
  }
  return done;
}

bool is_at_or_below(const std::string& path, const std::string& folder) {
  return folder == "/" || path == folder || path.starts_with(folder + '/');
}

}  // namespace trlmdb::tools
