#include "engine/upkeep/dead_names.hpp"

#include <unistd.h>

#include <algorithm>

#include "engine/index/forgotten.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/purged.hpp"
#include "engine/index/readers.hpp"

namespace trlmdb {
namespace {

constexpr int64_t longest_temporary_life_ms = 60'000;
constexpr int64_t tolerated_skew_ms = 60'000;

// A folder comes back when a late file arrives in it, and only its delete knows how it was.
bool would_come_back_otherwise(const Operation& removal) {
  const Attributes& last = removal.attributes;
  const auto is_own = [](uint32_t id, uint32_t own) { return id == own || id == Attributes::unowned; };
  return removal.kind == Kind::folder &&
         (last.mode != Attributes::defaults(Kind::folder, {}).mode || !is_own(last.uid, ::geteuid()) ||
          !is_own(last.gid, ::getegid()) || !last.xattrs.empty());
}

}  // namespace

bool ends_temporary_name(const Operation& removal, const Stamp& first_version) {
  return removal.kind == Kind::file && removal.action == Action::remove && removal.extensions.rename &&
         removal.stamp.time < first_version.time.plus_ms(longest_temporary_life_ms);
}

DeadNames::DeadNames(Writer& writer, IsKept is_kept)
    : writer_(writer), is_kept_(std::move(is_kept)), peers_(arrivals::all_peer_marks(writer)) {
  // While history is still to come, this store has not seen all that it seems to have.
  const auto has_backlog = [](const arrivals::PeerMarks& peer) {
    return peer.backlog.size + peer.passed_over > 0;
  };
  may_forget_ = std::ranges::none_of(peers_, has_backlog) && writer.row_count(Table::nodes) == 0 &&
                forgotten::needy_peers(writer).empty();
  if (may_forget_) writer.note_own_work_as_seen();
}

// So that every put which it has replaced would be recognised.
bool DeadNames::is_known_in_full(const Operation& removal) const {
  const auto marks = lineage::settled_past(writer_, removal.path, removal.kind);
  const auto is_seen = [&](const Mark& mark) {
    return mark.below.time <= forgotten::seen_until(writer_, mark.writer);
  };
  return marks && std::ranges::all_of(*marks, is_seen) && !removal.bare &&
         removal.stamp.time < writer_.time() && removal.stamp.time > forgotten::horizon(writer_).repaired;
}

// A peer that may have the file is better told by the delete itself, which can also say where it has gone.
bool DeadNames::is_awaited(const history::Item& removal, const gaps::Gap& life) const {
  return std::ranges::any_of(peers_, [&](const arrivals::PeerMarks& peer) {
    return peer.acknowledged < removal.position &&
           (peer.acknowledged >= life.arrived ||
            peer.last_seen.plus_ms(tolerated_skew_ms) >= life.first.time);
  });
}

bool DeadNames::free_one(const Path& path, Kind kind) {
  const auto item = history::after(writer_, path, kind);
  if (!item || item->stamp.is_put() || history::after(writer_, path, kind, item->stamp) || is_kept_(*item))
    return false;
  if (kind == Kind::folder ? history::next_name(writer_, path, {}).has_value()
                           : locals::find(writer_, path) || gaps::hide_in_snapshot(writer_, path, {}, {}))
    return false;
  // A purged put is refused, so it could not be answered with a delete.
  if (!purged::dooms_at(writer_, path).empty()) return false;
  const Operation removal = arrivals::operation_at(writer_, item->position);
  gaps::Gap life = gaps::first_after(writer_, path, kind, {}).value_or(gaps::Gap{});
  life.last = item->stamp;
  if (would_come_back_otherwise(removal) || !is_known_in_full(removal) || is_awaited(*item, life))
    return false;

  writer_.forget(removal);
  lineage::erase(writer_, path, kind);
  gaps::erase(writer_, path, kind);
  readers::erase_barriers(writer_, path, kind);
  if (kind == Kind::file) keys::erase(writer_, path.key());
  if (!ends_temporary_name(removal, life.first)) gaps::add_in_names(writer_, path.parent(), life);
  latest_ = std::max(latest_, item->stamp.time);
  return true;
}

uint64_t DeadNames::free(const Path& path, Kind kind) {
  if (!may_forget_ || !free_one(path, kind)) return 0;
  uint64_t freed = 1;
  for (Path folder = kind == Kind::folder ? path : path.parent();
       !folder.is_root() && !history::next_name(writer_, folder, {}); folder = folder.parent()) {
    history::erase_marker(writer_, folder);
    freed += free_one(folder, Kind::folder) ? 1U : 0U;
    if (history::before(writer_, folder, Kind::folder)) break;
    if (const auto names = gaps::in_names(writer_, folder))
      gaps::add_in_names(writer_, folder.parent(), *names);
    gaps::erase_in_names(writer_, folder);
  }
  return freed;
}

void DeadNames::finish() {
  if (latest_ != Instant{}) forgotten::advance(writer_, latest_);
}

}  // namespace trlmdb
