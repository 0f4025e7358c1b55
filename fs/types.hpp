#pragma once

#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "engine/content/supplier.hpp"
#include "engine/model/moment.hpp"
#include "engine/model/operation.hpp"

// What the filesystem and its kernel adapter say to each other.
namespace trlmdb::fs {

// The kernel's name for a file. A file has a second one while a reader keeps an older version.
enum class NodeId : uint64_t { none = 0, root = 1 };
enum class HandleId : uint64_t {};

// Tells commands where the store is now.
inline constexpr const char* store_xattr = "user.trlmdb.store";

struct Caller {
  uid_t uid = 0;
  gid_t gid = 0;
  std::function<std::vector<gid_t>()> groups{};  // Slow, so asked for only if they matter.
};

struct NodeInfo {
  NodeId id = NodeId::none;  // None for a name that does not exist.
  struct stat status {};
  bool cacheable = true;
  uint32_t generation = 0;
};

struct Opened {
  HandleId handle{};
  bool generated = false;      // Its size is not known in advance, and it must not be cached.
  bool has_old_pages = false;  // What the kernel has cached is of another version.
};

// The bits that a change of content or owner clears. Without the group's x, setgid means something else.
inline mode_t privilege_bits(mode_t mode) {
  return S_ISDIR(mode) ? 0 : mode & (S_ISUID | ((mode & S_IXGRP) != 0 ? S_ISGID : 0));
}

struct AttributeUpdate {
  std::optional<mode_t> mode{};
  std::optional<uid_t> uid{};
  std::optional<gid_t> gid{};
  std::optional<uint64_t> size{};
  std::optional<FileTime> mtime{};
  std::optional<FileTime> atime{};
  bool drops_privileges = false;
};

// Something that the kernel has cached and must drop.
struct Invalidation {
  enum class Of { existence, name, attributes, content };

  Of of;
  NodeId node;  // For a name, its folder.
  std::string name{};
  NodeId gone = NodeId::none;  // What has ceased to exist under that name.

  auto operator<=>(const Invalidation&) const = default;
};

// A change from elsewhere, as inotify reports it.
struct Happening {
  enum class What : char { created = 'c', removed = 'r', written = 'w', amended = 'a' };

  What what;
  Kind kind;
  Path path;
  NodeId folder;

  bool is_of_name() const { return what == What::created || what == What::removed; }
};

struct IdRange {
  uint32_t first = 0;
  uint32_t count = UINT32_MAX;  // All but the id that stands for no owner.
};

struct Options {
  std::optional<Moment> at{};
  bool sync = false;
  std::chrono::milliseconds put_interval = std::chrono::seconds(60);
  uid_t uid = 0;  // Who mounted.
  gid_t gid = 0;
  std::optional<uid_t> sole_uid{};  // Shown for every file.
  std::optional<gid_t> sole_gid{};
  std::vector<IdRange> uids{IdRange{}};  // The owners that the kernel can show.
  std::vector<IdRange> gids{IdRange{}};
  // The text of .trlmdb/status and .trlmdb/metrics. They may block.
  std::function<std::string()> status{};
  std::function<std::string()> metrics{};
  Supplier* supplier = nullptr;  // Of the content that is only in a bucket.

  // A mount by an ordinary user shows every file as that user's.
  uid_t shown_uid(uint32_t stored) const { return sole_uid.value_or(can_show(uids, stored) ? stored : uid); }
  gid_t shown_gid(uint32_t stored) const { return sole_gid.value_or(can_show(gids, stored) ? stored : gid); }
  bool can_show(const std::vector<IdRange>& ids, uint32_t id) const {
    return uid == 0 &&
           std::ranges::any_of(ids, [&](const IdRange& range) { return id - range.first < range.count; });
  }
};

// Where a listing has got to. It names the last entry, so it stays right while the folder changes.
struct ListPosition {
  uint8_t part = 0;
  std::string name{};
};

struct ListEntry {
  std::string_view name;
  mode_t type;
  uint64_t inode;
};

// Returns false if it has no room for the entry.
using ListVisitor = std::function<bool(const ListEntry&, ListPosition after)>;

}  // namespace trlmdb::fs
