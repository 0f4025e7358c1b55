#include "fs/access.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/migration.hpp"

namespace trlmdb::fs {

using readers::Right;

bool Access::passes(const Gate& gate) {
  const auto lets = [&](Gate::Class wanted) { return (gate.classes & wanted) != 0; };
  if (options_.shown_uid(gate.uid) == caller_.uid) return lets(Gate::owner);
  const gid_t group = options_.shown_gid(gate.gid);
  if (group == caller_.gid || lets(Gate::group) == lets(Gate::others)) return lets(Gate::group);
  if (!groups_) groups_ = caller_.groups();
  return lets(std::ranges::count(*groups_, group) > 0 ? Gate::group : Gate::others);
}

bool Access::passes(const std::vector<Gate>& gates) {
  return std::ranges::all_of(gates, [&](const Gate& gate) { return passes(gate); });
}

bool Access::allows(const Path& path, Kind kind, Right right) {
  if (const auto live = tree::find(txn_, path, kind))
    return passes(readers::gate_of(live->attributes, right));
  const auto newest = history::before(txn_, path, kind);
  return !newest || passes(readers::gate_of(history::entry_of(txn_, path, *newest).attributes, right));
}

bool Access::may_search(const Path& folder) {
  if (is_unrestricted()) return true;
  for (Path path = folder; allows(path, Kind::folder, Right::search); path = path.parent()) {
    if (path.is_root()) return true;
  }
  return false;
}

bool Access::may_read(const Path& path, Kind kind) {
  return is_unrestricted() ||
         (allows(path, kind, Right::read) && (path.is_root() || may_search(path.parent())));
}

bool Access::is_live(const Path& path, Kind kind, const Stamp& version) const {
  const auto live = tree::find(txn_, path, kind);
  return live && live->stamp == version;
}

// Anyone may be able to make a new, open folder or file where a private one was. Barriers keep that
// from opening the old one's history.
bool Access::passes_folders(const Operation& op, Way way) {
  if (!migration::is_finished(txn_)) return false;
  const Readers then = readers::of(txn_, op);
  if (!passes(then.search)) return false;
  for (Path folder = op.path.parent(); !folder.is_root(); folder = folder.parent()) {
    if (!passes(readers::barriers_after(txn_, folder, Kind::folder, Right::search, op.stamp))) return false;
  }
  return way == Way::by_name ||
         ((!then.listing || passes(*then.listing)) &&
          passes(readers::barriers_after(txn_, op.path.parent(), Kind::folder, Right::read, op.stamp)));
}

bool Access::could_find(const Operation& op, Way way) {
  return is_unrestricted() || is_live(op.path, op.kind, op.stamp) || passes_folders(op, way);
}

bool Access::could_find(const Path& path, Kind kind, const Stamp& version, Way way) {
  if (is_unrestricted()) return true;
  const auto item = history::find_version(txn_, path, kind, version);
  return item ? could_find(arrivals::operation_at(txn_, item->position), way) : could_find_name(path, way);
}

bool Access::could_list_at(const Path& folder, const Stamp& stamp) {
  const auto then = history::look(txn_, folder, Kind::folder, {.until = stamp}).entry;
  return then && passes(readers::gate_of(then->attributes, Right::read));
}

bool Access::could_find_name(const Path& path, Way way) {
  if (is_unrestricted() || tree::find(txn_, path, Kind::folder)) return true;
  // An implicit folder has no version to ask, so the first thing below it answers for it.
  for (std::optional<Path> below = path; below; below = history::next_path(txn_, path, *below)) {
    bool has_versions = false;
    for (const Kind kind : {Kind::file, Kind::folder}) {
      auto item = history::before(txn_, *below, kind);
      if (!item) continue;
      has_versions = true;
      if (!item->stamp.is_put()) item = history::before(txn_, *below, kind, item->stamp).value_or(*item);
      if (*below != path && way == Way::in_listing && !could_list_at(path.parent(), item->stamp))
        return false;
      if (could_find(arrivals::operation_at(txn_, item->position), way)) return true;
    }
    if (has_versions) return false;
  }
  return true;
}

bool Access::could_read(const Operation& version) {
  if (is_unrestricted()) return true;
  Attributes attributes = version.attributes;
  if (!passes_folders(version, Way::by_name) || !passes(readers::gate_of(attributes, Right::read)))
    return false;
  for (const history::Item& item : history::amendments(txn_, version.path, version.stamp)) {
    const Operation amendment = arrivals::operation_at(txn_, item.position);
    attributes.assign(amendment.attributes, amendment.fields);
    if ((amendment.fields & Attributes::xattrs_field) != 0 && !passes_folders(amendment, Way::by_name))
      return false;
  }
  return passes(readers::gate_of(attributes, Right::read)) &&
         passes(readers::barriers_after(txn_, version.path, version.kind, Right::read, version.stamp));
}

}  // namespace trlmdb::fs
