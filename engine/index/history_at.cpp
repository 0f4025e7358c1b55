// What a path was at a moment, and whether pruning has taken that.
#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/index/gaps.hpp"
#include "engine/index/history.hpp"

namespace trlmdb::history {
namespace {

// Whether a version follows a pruned one that no gap tells of, because a peer or format 1 pruned it.
bool has_unrecorded_gap(const Transaction& txn, const Operation& version, const Stamp& above) {
  return std::ranges::any_of(version.parents, [&](const Stamp& parent) {
    return parent > above && !find_version(txn, version.path, version.kind, parent) &&
           !gaps::contain(txn, version.path, version.kind, parent);
  });
}

struct Survivor {
  std::optional<Item> item;  // The newest that the moment includes.
  bool outdated = false;     // By one that is gone.
};

Survivor survivor_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  std::optional<Item> item = find_version(txn, path, kind, moment.until);
  if (!item) item = before(txn, path, kind, moment.until);
  while (item && !item->is_within(moment)) item = before(txn, path, kind, item->stamp);
  if (moment == Moment{}) return {item};
  const Stamp shown = item ? item->stamp : Stamp{};
  bool outdated = gaps::hide(txn, path, kind, shown, moment);
  if (outdated || !moment.is_a_time()) return {item, outdated};
  const auto next = after(txn, path, kind, moment.until);
  if (!next) return {item};
  // Folders name no parents, but something came before a delete.
  if (kind == Kind::folder)
    return {item,
            !item && !next->stamp.is_put() && !gaps::hide(txn, path, kind, {}, Moment{.until = next->stamp})};
  is_sound([&] { outdated = has_unrecorded_gap(txn, arrivals::operation_at(txn, next->position), shown); });
  return {item, outdated};
}

bool may_have_been_live(const Transaction& txn, const Path& path, const Moment& moment) {
  return std::ranges::any_of(std::array{Kind::file, Kind::folder}, [&](Kind kind) {
    const Survivor survivor = survivor_at(txn, path, kind, moment);
    return survivor.outdated || (survivor.item && survivor.item->stamp.is_put());
  });
}

std::optional<Path> find_occupant(const Transaction& txn, const Path& folder, const Moment& moment) {
  const auto marker = marker_of(txn, folder);
  if (!marker || marker->time > moment.until.time || marker->position > moment.arrived_by)
    return std::nullopt;
  for (auto name = next_name(txn, folder, {}); name; name = next_name(txn, folder, *name)) {
    const Path child = folder.child(*name);
    if (may_have_been_live(txn, child, moment)) return child;
    if (auto occupant = find_occupant(txn, child, moment)) return occupant;
  }
  return std::nullopt;
}

// Every step of a path asks this of the same folders, so the last answer is tried first.
bool was_occupied(const Transaction& txn, const Path& folder, const Moment& moment) {
  thread_local Path last_occupant;
  if (last_occupant != folder && last_occupant.is_within(folder) &&
      may_have_been_live(txn, last_occupant, moment))
    return true;
  const auto occupant = find_occupant(txn, folder, moment);
  if (occupant) last_occupant = *occupant;
  return occupant.has_value();
}

// A time to show for a folder that has no version.
Instant first_use(const Transaction& txn, const Path& folder) {
  const Marker marker = marker_of(txn, folder).value_or(Marker{});
  if (marker.time != Instant{}) return marker.time;
  const auto first = txn.rows(Table::arrivals).at_or_after({});
  return first ? arrivals::decode(*first).id().stamp.time : Instant{};
}

}  // namespace

void throw_pruned(const Path& path) {
  throw Error(ENODATA, "the version that " + printable(path.text()) + " had then has been pruned");
}

std::optional<Item> version_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  const Survivor survivor = survivor_at(txn, path, kind, moment);
  if (survivor.outdated) throw_pruned(path);
  return survivor.item;
}

Past look(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  const auto [version, pruned] = survivor_at(txn, path, kind, moment);
  if (!pruned && version && version->stamp.is_put()) return {entry_of(txn, path, *version, moment)};
  if (kind == Kind::file || (!path.is_root() && !was_occupied(txn, path, moment)))
    return {std::nullopt, pruned};
  return {
      version ? entry_of(txn, path, *version, moment) : Entry::implicit_folder(path, first_use(txn, path)),
      pruned};
}

std::optional<Entry> entry_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  Past past = look(txn, path, kind, moment);
  if (past.pruned && !past.entry) throw_pruned(path);
  return std::move(past.entry);
}

void note_gap(Transaction& txn, const Operation& version, const Item& item) {
  const Stamp below = before(txn, version.path, version.kind, item.stamp).value_or(Item{}).stamp;
  const Stamp above = after(txn, version.path, version.kind, item.stamp).value_or(item).stamp;
  const Stamp first = has_unrecorded_gap(txn, version, below) ? below.successor() : item.stamp;
  gaps::add(txn, version.path, version.kind, {first, item.stamp, item.first_position}, below, above);
}

}  // namespace trlmdb::history
