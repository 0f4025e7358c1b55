#pragma once

#include "engine/base/progress.hpp"
#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

struct Checked {
  Faults faults{};
  std::map<Path, uint64_t> incomplete{};  // How many versions of each file lack content.
  uint64_t versions = 0;
  uint64_t bytes = 0;  // Of the blocks that were read.
};

// Downloads and verifies the log and every block, and compares them with what the node knows to have been
// there. Mending begins an epoch with all that is sound, and deletes nothing. Each node then uploads what
// that lacks.
enum class Mending { no, yes };
Checked check_bucket(const Context& home, Mending mending, const Progress& progress = no_progress);

}  // namespace trlmdb::replication::bucket
