#pragma once

#include <chrono>
#include <functional>
#include <optional>

#include "engine/base/progress.hpp"
#include "engine/store/store.hpp"
#include "engine/upkeep/sweep.hpp"

namespace trlmdb {

// A version goes only if no given rule keeps it. With no rule, none goes.
struct Retention {
  std::optional<std::chrono::milliseconds> keep{};  // Counts from when a version was replaced or deleted.
  std::optional<uint64_t> keep_last{};

  bool drops_anything() const { return keep || keep_last; }
  bool operator==(const Retention&) const = default;
};

inline constexpr uint64_t usually_kept_operations = 2000;

struct PruneOptions {
  Retention retention{};
  Path top{};
  bool dry_run = false;
  std::function<void(const Operation&)> on_version = [](const Operation&) {};  // Each file version that goes.
  Progress progress = no_progress;                                             // May throw to stop the work.
  CutTransfers cut_transfers = CutTransfers::free;
  // If set, a name of which only a delete is left goes too, unless that is among so many latest operations.
  std::optional<uint64_t> frees_names_beyond{};
};

struct PruneResult {
  uint64_t versions = 0;
  uint64_t version_bytes = 0;
  uint64_t blocks = 0;
  uint64_t names = 0;
};

// Drops old versions, then the blocks that nothing needs, in small transactions beside other writers.
// Always spares a path's newest version, the sides of a conflict, and what a snapshot or an open
// file needs.
PruneResult prune(Store& store, const PruneOptions& options);

}  // namespace trlmdb
