#include "replication/bucket/upkeep/bucket_prune.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/content/chunks.hpp"
#include "engine/index/purged.hpp"
#include "engine/upkeep/purge.hpp"
#include "replication/bucket/upkeep/mirror.hpp"
#include "replication/bucket/upkeep/upkeep_lock.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr uint64_t tolerated_waste_percent = 20;
constexpr size_t tolerated_segments = 1000;
constexpr std::chrono::hours age_of_an_orphan(1);  // Before that, its segment is likely to follow.

uint64_t total_size(const Vault& vault) {
  uint64_t size = 0;
  for (const std::string& in_folder : {folder::log, folder::packs})
    vault.list(in_folder, {}, [&](const Listed& object) { size += object.size; });
  return size;
}

class BucketPruner {
 public:
  BucketPruner(const Context& home, const Pruning& pruning, Mirror& mirror)
      : home_(home), pruning_(pruning), mirror_(mirror), store_(mirror.store()), vault_(mirror.vault()) {}

  Pruned run() {
    epoch_ = mirror_.epoch();
    require_soundness();
    result_.size = result_.size_before = total_size(vault_);
    if (epoch_ == Epoch{}) return result_;
    require_leases_to_release();
    // What an earlier run had to leave goes first: another epoch would unsettle the leases again.
    if (!pruning_.dry_run) delete_earlier(Waiting::no);
    drop_versions();
    if (pruning_.dry_run) return result_;
    if (rewrite_if_worthwhile() || !result_.held_for.empty()) delete_earlier(Waiting::yes);
    result_.size = total_size(vault_);
    return result_;
  }

 private:
  void require_soundness() const {
    const Faults lost = mirror_.lost_packs(mirror_.list_packs());
    const std::string trouble = lost.empty() ? mirror_.syncer().trouble() : lost.begin()->second;
    if (!trouble.empty()) throw Error(EBADMSG, trouble + ". Run `trlmdb bucket check --repair` first");
  }

  void drop_versions() {
    for (purge::Pending& pending : purge::pending(store_.read())) {
      const auto is_obeyed = [&](const std::string& part) {
        return purged::is_obeyed(home_.store.read(), part);
      };
      if (!std::ranges::all_of(pending.parts, is_obeyed)) continue;
      purge::add_own_traces(store_.read(), pending.order, pruning_.progress);
      purge::obey(store_, pending);
      has_purges_ = true;
    }
    const Ledger before = store_.read().ledger();
    purge::finish(store_, {.progress = pruning_.progress});
    prune(
        store_,
        {.retention = pruning_.retention, .on_version = pruning_.on_version, .progress = pruning_.progress});
    const Ledger after = store_.read().ledger();
    result_.dropped = {before.versions - after.versions, before.version_bytes - after.version_bytes};
  }

  bool rewrite_if_worthwhile() {
    std::map<PackId, uint64_t> needed;
    for_each_block_in(store_, epoch_, [&](const catalog::KnownBlock& block) {
      const Transaction txn = store_.read();
      if (chunks::is_absent(txn, block.hash)) needed[block.pack] += block.size;
    });
    // No byte of what was purged may stay, and which bytes those were is no longer known.
    const auto keeps = [&](const catalog::KnownPack& pack) {
      return needed[pack.id] * 100 >= pack.lists_start * (100 - (has_purges_ ? 0 : tolerated_waste_percent));
    };
    Epoch greatest;  // A pruning that was killed may have left packs in one that never opened.
    bool is_worthwhile = arrivals::horizon(store_.read()) != Position{};
    for (const auto& [id, stored] : mirror_.list_packs()) {
      const auto pack = catalog::find_pack(store_.read(), id);
      if (id.epoch.is_plausible()) greatest = std::max(greatest, id.epoch);
      is_worthwhile |= pack && pack->used_in == epoch_
                           ? !keeps(*pack)
                           : id.epoch == epoch_ && (has_purges_ || stored.age >= age_of_an_orphan);
    }
    size_t segments = 0;
    catalog::for_each_segment(store_.read(), {epoch_},
                              [&](const SegmentId&, uint64_t) { return ++segments <= tolerated_segments; });
    if (!is_worthwhile && segments <= tolerated_segments) return false;
    pruning_.progress("uploading", 0, 0);
    mirror_.syncer().begin_epoch(Epoch::Cause::prune, keeps, greatest);
    epoch_ = mirror_.epoch();
    mirror_.syncer().open_with_whole_log();
    return true;
  }

  // By the name of the object. One that does not open stands for a node that is settled nowhere.
  std::map<std::string, Lease> leases() const {
    std::map<std::string, Lease> all;
    vault_.list(folder::leases, {}, [&](const Listed& object) {
      Lease& lease = all[object.name] = {object.name};
      is_sound([&] { lease = Lease::decode(vault_.read(object.name).plain); });
    });
    return all;
  }

  void require_leases_to_release() const {
    if (pruning_.released.empty()) return;
    const std::map<std::string, Lease> all = leases();
    for (const std::string& node : pruning_.released) {
      if (std::ranges::none_of(all, [&](const auto& lease) { return lease.second.node == node; }))
        throw Error(ENOENT, fmt::format("no node named '{}' holds a lease in the bucket", printable(node)));
    }
  }

  void remove_all(const std::vector<std::string>& names) const {
    uint64_t done = 0;
    for (const std::string& name : names) {
      pruning_.progress("deleting", done++, names.size());
      vault_.remove(name);
    }
  }

  enum class Waiting { no, yes };

  // A copy of a released node has the same name, and may be alive. So then it gets its time as well.
  void find_holders(Waiting waiting) {
    std::map<std::string, Lease> all;
    const auto is_awaited = [&](const auto& entry) {
      const auto is_namesake = [&](const auto& other) { return other.second.node == entry.second.node; };
      return entry.second.settled_in != epoch_ &&
             (!pruning_.released.contains(entry.second.node) || std::ranges::count_if(all, is_namesake) > 1);
    };
    while (std::ranges::any_of(all = leases(), is_awaited) && waiting == Waiting::yes &&
           pruning_.await_leases())
      continue;
    for (const auto& [name, lease] : all) {
      if (lease.settled_in == epoch_) continue;
      waiting == Waiting::yes&& pruning_.released.contains(lease.node)
          ? vault_.remove(name)
          : void(result_.held_for.insert(lease.node));
    }
  }

  void delete_earlier(Waiting waiting) {
    // What was written to earlier epochs before this one opened is carried over. A later writer does that
    // itself.
    mirror_.syncer().poll();
    mirror_.upload_all();
    if (mirror_.epoch() != epoch_)
      throw Error(EAGAIN,
                  "a node has begun to refill the bucket, so nothing more was deleted. Try again later");
    require_soundness();
    std::vector<std::string> segments;
    vault_.list(folder::log, {}, [&](const Listed& object) {
      if (const auto id = SegmentId::parse(object.name); id && id->epoch < epoch_)
        segments.push_back(object.name);
    });
    // Children go first, so that what a kill leaves can still be read.
    std::ranges::reverse(segments);
    remove_all(segments);

    std::vector<std::string> packs;
    result_.held_bytes = 0;
    result_.held_for.clear();
    for (const auto& [id, stored] : mirror_.list_packs()) {
      const auto pack = catalog::find_pack(store_.read(), id);
      if (id.epoch >= epoch_ || (pack && pack->used_in == epoch_)) continue;
      packs.push_back(id.name());
      result_.held_bytes += stored.size;
    }
    if (packs.empty()) return;
    find_holders(waiting);
    if (!result_.held_for.empty()) return;
    remove_all(packs);
    result_.held_bytes = 0;
  }

  const Context& home_;
  const Pruning& pruning_;
  Mirror& mirror_;
  Store& store_;
  const Vault& vault_;
  Epoch epoch_;
  bool has_purges_ = false;
  Pruned result_;
};

}  // namespace

Pruned prune_bucket(const Context& home, const Pruning& pruning) {
  const Mirror::Folder folder(home.store);
  std::optional<UpkeepLock> lock;
  if (!pruning.dry_run) lock.emplace(home);
  pruning.progress("reading the bucket's log", 0, 0);
  Mirror mirror(folder, home, lock ? lock->guarded_vault() : home.vault, Gaps::refuse);
  return BucketPruner(home, pruning, mirror).run();
}

}  // namespace trlmdb::replication::bucket
