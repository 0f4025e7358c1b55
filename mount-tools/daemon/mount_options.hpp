#pragma once

#include <chrono>
#include <optional>
#include <span>
#include <string>
#include <vector>

namespace trlmdb::tools {

// The command line of mount.trlmdb, which follows mount(8)'s conventions for helpers.
struct MountOptions {
  std::string store;
  std::string mount_point;
  std::optional<std::string> config;
  std::optional<std::string> at;
  std::optional<uint64_t> max_size;
  std::chrono::milliseconds put_interval = std::chrono::seconds(60);
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  bool inotify = true;
  bool read_only = false;
  bool sync = false;
  bool foreground = false;
  bool allow_other = false;
  bool no_symlink_following = false;
  std::vector<std::string> kernel_options;

  bool fake = false;
  bool verbose = false;
  bool remount = false;
  std::optional<std::string> mount_namespace;
  bool wants_help = false;
  bool wants_version = false;

  // Throws EINVAL for wrong usage. Paths stay as they were given; `store` may be empty.
  static MountOptions parse(std::span<const std::string> words);
};

extern const char* const mount_help;

}  // namespace trlmdb::tools
