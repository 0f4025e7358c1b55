#include "engine/upkeep/prune.hpp"

#include <algorithm>
#include <set>
#include <span>

#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/upkeep/dead_names.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_doomed_amendments = 65536;
constexpr size_t max_steps_per_snapshot = 20'000;

// One path's versions of one kind, judged from the newest down.
struct Descent {
  Path path;
  Kind kind = Kind::file;
  std::optional<Stamp> below{};
  uint64_t rank = 0;
  bool is_dead = false;
  bool is_temporary = false;
  // The earliest arrival among newer versions. A snapshot before it still shows an older one.
  Position newer_arrived{UINT64_MAX};
  bool replaced_recently = true;     // Whether the version to be judged next was, for all that is known.
  std::set<Stamp> recent_parents{};  // The sides of conflicts that were settled recently.
};

class Pruner {
 public:
  Pruner(Store& store, const PruneOptions& options)
      : store_(store), options_(options), batch_size_(store), descent_(Descent{options.top}) {
    if (options.retention.keep) cutoff_ = store.stamps().now().plus_ms(-options.retention.keep->count());
  }

  PruneResult run() {
    if (!options_.dry_run) while_there_is_room([&] { free_blocks(); });
    while (options_.retention.drops_anything() && descent_) {
      collect();
      if (options_.dry_run) {
        for (const Operation& op : doomed_) report(op);
      } else {
        for (std::span rest(doomed_); !rest.empty();)
          batch_size_.fit([&] { rest = rest.subspan(drop(rest)); });
      }
      if (!options_.dry_run) free_names();
      doomed_.clear();
      dead_.clear();
    }
    if (options_.dry_run) return result_;
    free_blocks();
    if (result_.versions + result_.names > 0) release_freed_pages(store_);
    store_.retry_set_aside();
    return result_;
  }

 private:
  void collect() {
    const Transaction txn = store_.read();
    snapshots_.clear();
    for (const Snapshot& snapshot : snapshots::list(txn)) snapshots_.push_back(snapshot.position);
    std::ranges::sort(snapshots_);
    const uint64_t total = txn.ledger().versions + result_.versions;
    for (size_t step = 0; descent_ && doomed_.size() < batch_size_.get() && step < max_steps_per_snapshot;
         step++) {
      Descent& at = *descent_;
      if (const auto item = history::before(txn, at.path, at.kind, at.below)) {
        judge(txn, at, *item);
        if (at.kind == Kind::file) options_.progress("pruning", ++judged_, total);
        continue;
      }
      if (at.is_dead && options_.frees_names_beyond) dead_.emplace_back(at.path, at.kind);
      if (at.kind == Kind::file) {
        descent_ = Descent{at.path, Kind::folder};
      } else if (const auto next = history::next_path(txn, options_.top, at.path)) {
        descent_ = Descent{*next};
      } else {
        descent_.reset();
      }
    }
  }

  bool snapshot_between(Position from, Position until) const {
    const auto snapshot = std::ranges::lower_bound(snapshots_, from);
    return snapshot != snapshots_.end() && *snapshot < until;
  }

  // By its stamp or by its arrival: a change from a node that was away replaced nothing here until it came.
  bool is_recent(const Transaction& txn, const history::Item& item) const {
    if (!cutoff_) return false;
    const auto arrival =
        item.stamp.time >= *cutoff_ ? std::nullopt : arrivals::find(txn, item.first_position);
    return !arrival || arrival->time() >= *cutoff_;
  }

  // One that equals the newest is no conflict, but the next write must still name it as a parent.
  static bool is_rival(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp) {
    if (kind != Kind::file) return false;
    const std::vector<Stamp> rivals = lineage::rivals(txn, path);
    return std::ranges::find(rivals, stamp) != rivals.end();
  }

  // Its one put would be held by keep_last for ever, and is under the new name as well.
  bool is_temporary(const Transaction& txn, const Descent& at, const history::Item& removal) const {
    const auto put = options_.retention.keep_last > 1 ? history::before(txn, at.path, at.kind, removal.stamp)
                                                      : std::nullopt;
    bool is_so = false;
    if (put && !history::before(txn, at.path, at.kind, put->stamp))
      is_sound(
          [&] { is_so = ends_temporary_name(arrivals::operation_at(txn, removal.position), put->stamp); });
    return is_so;
  }

  void judge(const Transaction& txn, Descent& at, const history::Item& item) {
    if (at.rank == 0 && !item.stamp.is_put()) {
      at.is_dead = !is_recent(txn, item);
      at.is_temporary = is_temporary(txn, at, item);
    }
    const bool kept =
        at.rank < (at.is_temporary ? 1 : std::max<uint64_t>(1, options_.retention.keep_last.value_or(0))) ||
        at.replaced_recently || at.recent_parents.erase(item.stamp) > 0 ||
        snapshot_between(item.first_position, at.newer_arrived) ||
        is_rival(txn, at.path, at.kind, item.stamp);
    if (kept) {
      judge_amendments(txn, at.path, item.stamp);
    } else {
      doomed_.push_back(arrivals::operation_at(txn, item.position));
    }
    at.below = item.stamp;
    at.rank++;
    at.replaced_recently = is_recent(txn, item);
    if (at.replaced_recently && at.kind == Kind::file) {
      is_sound([&] {
        const std::vector<Stamp> parents = arrivals::operation_at(txn, item.position).parents;
        if (parents.size() > 1) at.recent_parents.insert(parents.begin(), parents.end());
      });
    }
    at.newer_arrived = std::min(at.newer_arrived, item.first_position);
  }

  // Of a version that stays, an amendment goes once later ones, which are not recent, have set all that it
  // set.
  void judge_amendments(const Transaction& txn, const Path& path, const Stamp& version) {
    const std::vector<history::Item> items = history::amendments(txn, path, version);
    uint8_t overridden = 0;
    Position latest;
    uint64_t rank = 0;
    for (auto item = items.rbegin(); item != items.rend() && doomed_.size() < max_doomed_amendments; ++item) {
      if (snapshot_between(item->position, latest)) {
        overridden = 0;
        latest = {};
      }
      Operation op = arrivals::operation_at(txn, item->position);
      const bool redundant = overridden != 0 && (op.fields & ~overridden) == 0;
      if (!is_recent(txn, *item)) overridden |= op.fields;
      latest = std::max(latest, item->position);
      // Changes of mode, owner and xattrs count like versions.
      const bool is_among_last =
          (op.fields & ~Attributes::time_fields) != 0 && rank++ < options_.retention.keep_last.value_or(0);
      if (redundant && !is_among_last) doomed_.push_back(std::move(op));
    }
  }

  // Returns how many of them it has dealt with.
  size_t drop(std::span<const Operation> ops) {
    ops = ops.first(std::min(ops.size(), batch_size_.get()));
    const Locks::Claims claims = store_.locks().claims();
    std::vector<const Operation*> dropped;
    store_.make_room([&](Writer& writer) {
      dropped.clear();
      for (const Operation& op : ops) {
        if (!history::find(writer, op) || !claims.try_claim(op.stamp, op.content) ||
            is_rival(writer, op.path, op.kind, op.stamp))
          continue;
        writer.forget(op);
        for (const history::Item& item : history::amendments(writer, op.path, op.stamp)) {
          writer.forget(arrivals::operation_at(writer, item.position));
        }
        dropped.push_back(&op);
      }
    });
    for (const Operation* op : dropped) report(*op);
    return ops.size();
  }

  void free_names() {
    for (std::span rest(dead_); !rest.empty();) {
      batch_size_.fit([&] {
        const auto some = rest.first(std::min(rest.size(), batch_size_.get()));
        uint64_t freed = 0;
        store_.make_room([&](Writer& writer) {
          DeadNames names(writer, [&](const history::Item& removal) {
            return writer.ledger().last_position.number - removal.position.number <
                       options_.frees_names_beyond ||
                   // A bucket compares no trees, so it learns of a delete in no other way.
                   removal.position > arrivals::uploaded_until(writer).value_or(removal.position) ||
                   is_recent(writer, removal);
          });
          freed = 0;
          for (const auto& dead : some) freed += names.free(dead.first, dead.second);
          names.finish();
        });
        result_.names += freed;
        rest = rest.subspan(some.size());
      });
    }
  }

  void free_blocks() { result_.blocks += sweep(store_, options_.cut_transfers, options_.progress); }

  void report(const Operation& op) {
    if (op.kind != Kind::file || !op.is_version()) return;
    result_.versions++;
    result_.version_bytes += op.content.size;
    options_.on_version(op);
  }

  Store& store_;
  const PruneOptions& options_;
  std::optional<Instant> cutoff_;
  BatchSize batch_size_;
  std::optional<Descent> descent_;
  std::vector<Position> snapshots_;
  std::vector<Operation> doomed_;
  std::vector<std::pair<Path, Kind>> dead_;
  uint64_t judged_ = 0;
  PruneResult result_;
};

}  // namespace

PruneResult prune(Store& store, const PruneOptions& options) {
  return Pruner(store, options).run();
}

}  // namespace trlmdb
