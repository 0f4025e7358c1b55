#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "engine/model/entry.hpp"
#include "engine/storage/transaction.hpp"

namespace trlmdb::reconcile {

// One state of a file or folder: a head with its amendments, or what several of them come to.
struct Side {
  Entry entry;                 // Its stamp tells a put from a delete, and says where its value is.
  std::vector<Stamp> heads{};  // Those that it stands for at the path that is being settled.
  bool is_stored = true;       // The first of them has its content.
  bool has_arrived = false;    // Some of it has just left another path.
  std::optional<Extensions::Counterpart> rename{};
  std::optional<std::string> value{};  // Of new content that is not in blocks.
  bool is_line_merge = false;

  static Side of(const Transaction& txn, const Operation& version);

  const Identity& identity() const { return entry.identity; }
  bool is_put() const { return entry.stamp.is_put(); }
  bool is_departure() const { return !is_put() && rename; }
  Instant edited() const { return is_departure() ? entry.stamp.time : identity().latest().time; }

  // As it counts at another path.
  Side coming_from(const Path& path) const;
  // The delete that it leaves behind.
  Side departing_for(const Path& path) const;

  // Takes each attribute that `other` has set later.
  enum class Times { too, no };
  void take_attributes(const Entry& other, Times times);

  // It holds the work of two that were made apart. Unless it is open to all, neither's owner or group may
  // gain the other's. Says whether it took anyone's access away.
  bool keep_private(const Attributes& one, const Attributes& other);
};

using Sides = std::vector<Side>;

inline bool has_name(const Sides& sides, uint64_t name) {
  return std::ranges::any_of(sides, [&](const Side& side) { return side.identity().name == name; });
}

// A path's heads that are not plain, the newest first. Empty if the newest is plain. A folder has one.
Sides heads_at(const Transaction& txn, const Path& path, Kind kind);

}  // namespace trlmdb::reconcile
