#pragma once

#include <set>

#include "engine/upkeep/prune.hpp"
#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

struct Pruning {
  Retention retention{};
  bool dry_run = false;
  std::set<std::string> released{};  // Nodes that are gone for good, whose leases are to go.
  // Called while leases hold packs back. Says whether to look again.
  std::function<bool()> await_leases = [] { return false; };
  std::function<void(const Operation&)> on_version = [](const Operation&) {};
  Progress progress = no_progress;
};

struct Pruned {
  PruneResult dropped{};  // With what purges have erased.
  uint64_t size_before = 0;
  uint64_t size = 0;
  uint64_t held_bytes = 0;  // They go at the next run, once those nodes have synced.
  std::set<std::string> held_for{};
};

// Begins an epoch without the versions that go, beside any number of writers, and then deletes what only
// earlier ones need. It also carries out the purges that the node has obeyed. It can be killed at any point.
// Throws EBADMSG, before it deletes anything, if the bucket is damaged.
Pruned prune_bucket(const Context& home, const Pruning& pruning);

}  // namespace trlmdb::replication::bucket
