#pragma once

#include <map>
#include <set>

#include "engine/index/arrivals.hpp"
#include "fs/nodes.hpp"

namespace trlmdb::fs {

// A stretch of the arrival log, summed up for each path.
class Happenings {
 public:
  void add(const Transaction& txn, const Operation& op, Position position);
  const std::set<Path>& paths() const { return paths_; }

  // What watchers should hear of, in order, given what is live now. Only folders that have a node can be
  // watched.
  std::vector<Happening> to_announce(const View& view, Nodes& nodes) const;

 private:
  struct Summary {
    Path path;
    Kind kind;
    bool has_new_name = false;  // Or has lost it.
    bool is_written = false;
    bool is_amended = false;
  };

  Summary& summary_of(const Path& path, Kind kind);

  std::set<Path> paths_;
  std::vector<Summary> summaries_;
  std::map<std::pair<Path, Kind>, size_t> indexes_;
};

}  // namespace trlmdb::fs
