// What a path was at a moment, and whether pruning has taken that.
#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/index/gaps.hpp"
#include "engine/index/history.hpp"
#include "engine/index/snapshots.hpp"

namespace trlmdb::history {
namespace {

constexpr size_t versions_searched_for_lost_parents = 16;

// Format 1 and protocol 1 tell of no gaps, but a missing parent shows one. This looks between two stamps.
bool has_lost_parent(const Transaction& txn, const Operation& version, const Stamp& above,
                     const Stamp& until) {
  return std::ranges::any_of(version.parents, [&](const Stamp& parent) {
    return parent > above && parent <= until && !find_version(txn, version.path, version.kind, parent) &&
           !gaps::contain(txn, version.path, version.kind, parent);
  });
}

bool has_unrecorded_gap(const Transaction& txn, const Path& path, Kind kind, const Stamp& shown,
                        const Moment& moment) {
  auto later = after(txn, path, kind, shown);
  // Folders name no parents, but something came before a delete.
  if (kind == Kind::folder)
    return later && shown == Stamp{} && !later->stamp.is_put() && !gaps::first_after(txn, path, kind, {});
  // What lies below the very next version may reach back any distance. A concurrent branch may end further
  // on.
  for (size_t step = 0; later && step < versions_searched_for_lost_parents;
       step++, later = after(txn, path, kind, later->stamp)) {
    bool lost = false;
    is_sound([&] {
      lost = has_lost_parent(txn, arrivals::operation_at(txn, later->position), shown,
                             step == 0 ? later->stamp : std::min(moment.until, later->stamp));
    });
    if (lost || moment.until == Moment{}.until) return lost;
  }
  return false;
}

bool may_be_forgotten(const Transaction& txn, Path path, const Moment& moment) {
  if (txn.row_count(Table::gaps) == 0 || has_history(txn, path)) return false;
  while (!has_history(txn, path)) path = path.parent();
  return gaps::hide_names(txn, path, moment);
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
  if (moment.is_snapshot)
    return {item, kind == Kind::file && gaps::hide_in_snapshot(txn, path, shown, moment)};
  return {item, gaps::hide(txn, path, kind, shown, moment) ||
                    has_unrecorded_gap(txn, path, kind, shown, moment) ||
                    (!item && may_be_forgotten(txn, path, moment))};
}

enum class Live { no, unknown, yes };

Live was_live(const Transaction& txn, const Path& path, const Moment& moment) {
  Live live = Live::no;
  for (const Kind kind : {Kind::file, Kind::folder}) {
    const auto [item, outdated] = survivor_at(txn, path, kind, moment);
    live = std::max(live, outdated ? Live::unknown : item && item->stamp.is_put() ? Live::yes : Live::no);
  }
  return live;
}

// If something below the folder was live, it goes to `occupant`.
Live find_occupant(const Transaction& txn, const Path& folder, const Moment& moment, Path& occupant) {
  const auto marker = marker_of(txn, folder);
  Live live = Live::no;
  if (!marker || marker->time > moment.until.time || marker->position > moment.arrived_by) return live;
  for (auto name = next_name(txn, folder, {}); name && live != Live::yes;
       name = next_name(txn, folder, *name)) {
    const Path child = folder.child(*name);
    live = std::max(live, was_live(txn, child, moment));
    if (live == Live::yes) {
      occupant = child;
    } else {
      live = std::max(live, find_occupant(txn, child, moment, occupant));
    }
  }
  return live;
}

// Every step of a path asks this of the same folders, so the last answer is tried first.
Live was_occupied(const Transaction& txn, const Path& folder, const Moment& moment) {
  thread_local Path occupant;
  if (folder.is_root() ||
      (occupant != folder && occupant.is_within(folder) && was_live(txn, occupant, moment) == Live::yes))
    return Live::yes;
  return find_occupant(txn, folder, moment, occupant);
}

// The times are left out: they are not worth refusing a whole file for.
void note_gap_in_attributes(Transaction& txn, const Operation& amendment) {
  auto unknown = static_cast<uint8_t>(amendment.fields & ~Attributes::time_fields);
  if (unknown == 0 || !find_version(txn, amendment.path, amendment.kind, amendment.target)) return;
  Operation later = amendment;
  for (auto next = amendment_after(txn, later); next && unknown != 0; next = amendment_after(txn, later)) {
    later = arrivals::operation_at(txn, next->position);
    unknown = static_cast<uint8_t>(unknown & ~later.fields);
  }
  gaps::add_in_attributes(txn, amendment.path, amendment.target, {amendment.stamp, later.stamp});
}

// A time to show for a folder that has no version.
Instant first_use(const Transaction& txn, const Path& folder) {
  const Marker marker = marker_of(txn, folder).value_or(Marker{});
  if (marker.time != Instant{}) return marker.time;
  const auto first = arrivals::after(txn, {});
  return first ? arrivals::operation_at(txn, *first).stamp.time : Instant{};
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
  const auto [version, outdated] = survivor_at(txn, path, kind, moment);
  if (outdated) return {std::nullopt, true};
  if (version && version->stamp.is_put()) {
    const auto gap = gaps::in_attributes(txn, path, version->stamp);
    if (gap && gap->first <= moment.until && moment.until < gap->last) return {std::nullopt, true};
    return {entry_of(txn, path, *version, moment)};
  }
  const Live occupied = kind == Kind::file ? Live::no : was_occupied(txn, path, moment);
  if (occupied != Live::yes) return {std::nullopt, occupied == Live::unknown};
  return {version ? entry_of(txn, path, *version, moment)
                  : Entry::implicit_folder(path, first_use(txn, path))};
}

std::optional<Entry> entry_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  Past past = look(txn, path, kind, moment);
  if (past.pruned) throw_pruned(path);
  return std::move(past.entry);
}

void note_gap(Transaction& txn, const Operation& op, const Item& item) {
  if (!op.is_version()) return note_gap_in_attributes(txn, op);
  const Stamp below = before(txn, op.path, op.kind, item.stamp).value_or(Item{}).stamp;
  const Stamp above = after(txn, op.path, op.kind, item.stamp).value_or(item).stamp;
  const bool reaches_down = has_lost_parent(txn, op, below, op.stamp);
  gaps::add(txn, op.path, op.kind,
            {reaches_down ? below.successor() : item.stamp, item.stamp,
             reaches_down ? Position{} : item.first_position},
            below, above);
  gaps::forget_in_attributes(txn, op.path, op.stamp);
}

void note_gap_in_snapshots(Transaction& txn, const Operation& version) {
  const auto item = txn.row_count(Table::snapshots) == 0 ? std::nullopt : find(txn, version);
  if (!item) return;
  const Position replaced = made_up_at(txn, version);
  const auto shows_it = [&](const Snapshot& snapshot) {
    return item->first_position <= snapshot.position && snapshot.position < replaced;
  };
  if (std::ranges::any_of(snapshots::list(txn), shows_it))
    gaps::add_in_snapshots(txn, version.path, version.stamp, item->first_position);
}

void attach_gaps(const Transaction& txn, Operation& version) {
  if (!version.is_version() || txn.row_count(Table::gaps) == 0) return;
  const Stamp below = before(txn, version.path, version.kind, version.stamp).value_or(Item{}).stamp;
  auto& span = version.extensions.pruned_versions;
  for (auto gap = gaps::first_after(txn, version.path, version.kind, below); gap && gap->last < version.stamp;
       gap = gaps::first_after(txn, version.path, version.kind, gap->last)) {
    span = {span ? span->first : gap->first, gap->last};
  }
  version.extensions.pruned_attributes = gaps::in_attributes(txn, version.path, version.stamp);
}

void note_attached_gaps(Transaction& txn, const Operation& version) {
  const Path& path = version.path;
  gaps::close(txn, path, version.kind, version.stamp);
  if (const auto& span = version.extensions.pruned_attributes)
    gaps::add_in_attributes(txn, path, version.stamp, *span);
  const auto& span = version.extensions.pruned_versions;
  if (!span || find_version(txn, path, version.kind, span->last) ||
      gaps::contain(txn, path, version.kind, span->last))
    return;
  // Up to the versions that this node has, its past is what it had itself.
  const Stamp below = before(txn, path, version.kind, span->last).value_or(Item{}).stamp;
  gaps::add(txn, path, version.kind, {std::max(span->first, below.successor()), span->last, {}}, below,
            span->last.successor());
}

}  // namespace trlmdb::history
