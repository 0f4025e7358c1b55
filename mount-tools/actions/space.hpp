#pragma once

#include "engine/upkeep/usage.hpp"
#include "mount-tools/actions/forms.hpp"

namespace trlmdb::tools {

// What each name in a folder takes, largest first.
struct SpaceReport {
  struct Line {
    Path path;
    Usage usage;
    bool is_folder;
    bool is_deleted;

    json::object as_json() const;
  };

  SpaceReport(const Transaction& txn, const Path& top, uint64_t max_lines,
              const Progress& progress = no_progress);

  std::vector<Line> lines;
  Usage total;  // With the names that were left out.
  size_t names = 0;
};

}  // namespace trlmdb::tools
