#include "replication/bucket/upkeep/bucket_check.hpp"

#include <algorithm>

#include "engine/content/chunks.hpp"
#include "replication/bucket/sync/losses.hpp"
#include "replication/bucket/upkeep/mirror.hpp"
#include "replication/bucket/upkeep/upkeep_lock.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr uint64_t blocks_in_a_pass = 250'000;

// The catalog is in the order of hashes, so each pass through it gathers the blocks of some of the packs.
// Returns those that cannot be read.
std::set<Digest> verify_blocks(const Context& home, Mirror& mirror, Checked& checked,
                               const Progress& progress) {
  const Epoch epoch = mirror.epoch();
  uint64_t total = 0;
  for_each_block_in(mirror.store(), epoch, [&](const Location& block) { total += block.size; });
  const uint64_t passes = mirror.store().read().row_count(Table::remote) / blocks_in_a_pass + 1;
  std::set<Digest> unreadable;
  for (uint64_t pass = 0; pass < passes; pass++) {
    std::map<PackId, std::map<uint64_t, Location>> packs;
    const auto gather = [&](const Location& block) {
      if (block.pack.nonce % passes == pass) packs[block.pack].emplace(block.offset, block);
    };
    for_each_block_in(mirror.store(), epoch, gather);
    // Where a block went up twice, the node may know the other copy.
    for_each_block_in(home.store, epoch, gather);
    for (const auto& [id, blocks] : packs) {
      std::vector<Location> locations;
      for (const auto& [offset, block] : blocks) locations.push_back(block);
      const std::map<Digest, std::string> read = mirror.vault().read_blocks(locations, checked.faults);
      for (const Location& block : locations) {
        if (!read.contains(block.hash)) unreadable.insert(block.hash);
        checked.bytes += block.size;
      }
      progress("verifying", checked.bytes, total);
    }
  }
  return unreadable;
}

void find_incomplete(Mirror& mirror, const std::set<Digest>& unreadable, Checked& checked) {
  const Transaction txn = mirror.store().read();
  const auto is_there = [&, epoch = mirror.epoch()](const BlockRef& chunk, uint64_t) {
    return catalog::is_whole_in(txn, chunk.hash, epoch) && !unreadable.contains(chunk.hash);
  };
  for (auto position = arrivals::after(txn, {}); position; position = arrivals::after(txn, *position)) {
    const Operation op = arrivals::operation_at(txn, *position);
    if (op.content.has_blocks() && (catalog::is_covered(txn, *position) || losses::is_noted(txn, op)) &&
        !chunks::for_each(txn, op.content.root.value(), {}, is_there))
      checked.incomplete[op.path]++;
  }
  std::set<Stamp> counted;
  for (const OperationId& version : mirror.syncer().left_out()) {
    if (!holds(txn, version) && counted.insert(version.stamp).second) checked.incomplete[version.path]++;
  }
}

// Only a node can know of the end of a log that was rolled back.
void find_lost_segments(const Context& home, Mirror& mirror, Faults& faults) {
  for (const SegmentId& tip : catalog::standing(home.store.read()).tips) {
    if (tip.epoch >= mirror.epoch() && !catalog::has_segment(mirror.store().read(), tip))
      attempt_reading(tip.name(), faults, [&] { mirror.vault().read(tip.name()); });
  }
}

// Nodes may be in an epoch of which nothing opens any more.
Epoch greatest_epoch(const Context& home) {
  Epoch greatest = catalog::standing(home.store.read()).epoch;
  home.vault.list(folder::log, {}, [&](const Listed& object) {
    const auto id = SegmentId::parse(object.name);
    if (id && id->epoch.is_plausible()) greatest = std::max(greatest, id->epoch);
  });
  return greatest;
}

}  // namespace

Checked check_bucket(const Context& home, Mending mending, const Progress& progress) {
  const Mirror::Folder folder(home.store);
  std::optional<UpkeepLock> lock;
  mending == Mending::yes ? void(lock.emplace(home)) : UpkeepLock::require_none_but_own(home);
  if (home.vault.owner() == Vault::Owner::another_key) throw Error(EACCES, "the bucket now has another key");
  progress("reading the bucket's log", 0, 0);
  Mirror mirror(folder, home, lock ? lock->guarded_vault() : home.vault, Gaps::pass_over);
  const Vault& vault = mirror.vault();

  Checked checked{.faults = mirror.syncer().faults(),

                  .versions = mirror.store().read().ledger().versions};
  attempt_reading(vault.mark_name(), checked.faults, [&] { vault.verify_mark(); });
  find_lost_segments(home, mirror, checked.faults);
  checked.faults.merge(mirror.lost_packs(mirror.list_packs()));
  find_incomplete(mirror, verify_blocks(home, mirror, checked, progress), checked);
  if (mending == Mending::no || checked.faults.empty()) return checked;

  progress("uploading", 0, 0);
  vault.write_mark();
  const auto is_unharmed = [&](const catalog::KnownPack& pack) {
    return !checked.faults.contains(pack.id.name());
  };
  mirror.syncer().begin_epoch(Epoch::Cause::refill, is_unharmed, greatest_epoch(home));
  mirror.syncer().open_with_whole_log();
  return checked;
}

}  // namespace trlmdb::replication::bucket
