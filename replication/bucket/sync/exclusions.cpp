#include "replication/bucket/sync/exclusions.hpp"

#include <algorithm>

#include "engine/content/cache_queue.hpp"
#include "engine/index/directives.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/upkeep/purge.hpp"
#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

std::string key_of_marks(const Transaction& txn, const OperationId& id) {
  return std::string{catalog::pruned_tag, static_cast<char>(id.kind)}.append(view(txn.hash(id.path.text())));
}

std::vector<Mark> pruned_marks(const Transaction& txn, const OperationId& id) {
  std::vector<Mark> marks;
  if (const auto row = txn.row(Table::remote, key_of_marks(txn, id))) {
    is_sound([&] {
      for (Decoder in(verified(*row)); !in.done();) marks.push_back({WriterId{in.u64()}, Stamp::decode(in)});
    });
  }
  return marks;
}

// A capped node has nowhere else to keep what its snapshots show.
bool is_needed_for_a_snapshot(const Transaction& txn, const Operation& version) {
  if (!version.content.has_blocks() || !cache_queue::limit(txn)) return false;
  return std::ranges::any_of(snapshots::list(txn), [&](const Snapshot& snapshot) {
    const auto shown =
        history::look(txn, version.path, Kind::file, {.arrived_by = snapshot.position, .is_snapshot = true})
            .entry;
    return shown && shown->stamp == version.stamp;
  });
}

}  // namespace

void Exclusions::note_pruned(Transaction& txn, const Operation& survivor) {
  std::map<WriterId, Stamp> greatest;
  for (const auto& marks : {pruned_marks(txn, survivor), survivor.covers}) {
    for (const Mark& mark : marks) greatest[mark.writer] = std::max(greatest[mark.writer], mark.below);
  }
  Encoder out;
  for (const auto& [writer, below] : greatest)
    out.u64(static_cast<uint64_t>(writer)).raw(view(below.bytes()));
  txn.set_row(Table::remote, key_of_marks(txn, survivor), with_checksum(out.take()));
}

void Exclusions::follow_orders(const Transaction& txn) {
  if (std::exchange(directives_sum_, directives::sum(txn)) == directives::sum(txn)) return;
  dooms_.clear();
  for (const purge::Pending& pending : purge::pending(txn)) {
    for (const Doom& doom : pending.order.dooms) dooms_.emplace(doom.path, doom);
  }
}

bool Exclusions::has_dooms_at(const Transaction& txn, const Path& path) {
  follow_orders(txn);
  return dooms_.contains(path);
}

bool Exclusions::covers(const Transaction& txn, const Operation& op) {
  const std::vector<Mark> marks = pruned_marks(txn, op);
  if (!has_dooms_at(txn, op.path) && marks.empty()) return false;
  const auto version = op.is_version() ? op : history::read_version(txn, op.path, op.kind, op.target);
  if (!version || !history::after(txn, op.path, op.kind, version->stamp) ||
      std::ranges::count(lineage::rivals(txn, op.path), version->stamp) > 0)
    return false;
  const auto [first, end] = dooms_.equal_range(op.path);
  if (op.kind == Kind::file &&
      std::any_of(first, end, [&](const auto& doom) { return doom.second.covers(*version); }))
    return true;
  const auto is_above = [&](const Mark& mark) {
    return mark.writer == version->writer && version->stamp < mark.below;
  };
  return std::ranges::any_of(marks, is_above) && !is_needed_for_a_snapshot(txn, *version);
}

}  // namespace trlmdb::replication::bucket
