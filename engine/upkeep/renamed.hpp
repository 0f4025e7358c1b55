#pragma once

#include <map>

#include "engine/upkeep/compare.hpp"

namespace trlmdb {

// Pairs what is removed between two states with what is added, where that is one file or folder under a new
// name.
class Renamed {
 public:
  Renamed(const TreeState& before, const TreeState& after, const Path& top,
          const Progress& progress = no_progress);

  struct Rename {
    std::optional<Path> from;
    std::optional<Path> to;
  };
  // For either half. Null for any other difference.
  const Rename* find(const Difference& difference) const;
  bool came_with_its_folder(const Rename& rename) const;

 private:
  std::map<uint64_t, Rename> by_name_;
  std::map<Path, Path> folders_;  // New paths by old ones.
};

// The path that what is at `path` had at the moment, by following its renames back.
Path path_at(const Transaction& txn, Path path, Kind kind, const Moment& moment);

// If this version came by a rename, and did not replace a file as an editor's save does.
std::optional<Path> renamed_from(const Transaction& txn, const Operation& version);

}  // namespace trlmdb
