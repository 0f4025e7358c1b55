#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace trlmdb::tools {

// A fuse.trlmdb line of /proc/self/mountinfo.
struct Mount {
  std::string mount_point;
  std::string store;   // Where it is now.
  std::string root;    // The folder that it shows: "/" unless it is a bind mount.
  std::string device;  // The same for all mounts of one daemon.
  bool read_only = false;

  // Whether its daemon has died. One that was killed while telling the kernel of a change may hang
  // on, and the mount with it, until the mount is forced off.
  bool is_dead() const;
  uint64_t device_number() const;
};

// In the order they were mounted.
std::vector<Mount> trlmdb_mounts();

// As root, or through fusermount3. Forcing fails the calls in progress, and detaches a busy mount.
void unmount(const std::string& mount_point, bool force);

// Detaches that filesystem's first mount, wherever it is now, unless another mount lies on top of it.
void unmount_device(uint64_t device);

void forbid_following_symlinks(const std::string& mount_point);  // Needs root.

// An absolute path without links, as far as it exists and can be looked at. A dead mount cannot.
std::string resolved(const std::string& path);

bool is_at_or_below(const std::string& path, const std::string& folder);

}  // namespace trlmdb::tools
