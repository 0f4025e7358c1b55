#include "mount-tools/actions/conflict_sides.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/places.hpp"
#include "engine/index/renames.hpp"

namespace trlmdb::tools {
namespace {

std::string_view kind_of_conflict(const std::vector<Operation>& sides) {
  const Identity& winner = sides.front().extensions.identity;
  if (winner.clash != Identity::Clash::none)
    return winner.clash == Identity::Clash::merged ? "folders-merged" : "folders-crossed";
  if (std::ranges::count(sides, Action::remove, &Operation::action) > 0) return "edit-delete";
  const auto is_unrelated = [&](const Operation& side) {
    return !winner.is_plain() && !side.extensions.identity.is_plain() &&
           !winner.shares_past(side.extensions.identity);
  };
  return std::ranges::any_of(sides, is_unrelated) ? "unrelated" : "edits";
}

}  // namespace

Conflicts conflicts_within(const Transaction& txn, const Path& top) {
  Conflicts conflicts;
  lineage::for_each_conflict(txn, [&](const Path& path) {
    if (path.is_within(top) && lineage::in_conflict(txn, path)) conflicts.emplace(path, Kind::file);
    if (path.is_within(top) && places::has_clash(txn, path)) conflicts.emplace(path, Kind::folder);
  });
  return conflicts;
}

std::vector<Operation> sides_of(const Transaction& txn, const Path& path, Kind kind, Sides wanted) {
  std::vector<Operation> sides{renames::newest(txn, path, kind).value()};
  const std::vector<Stamp> rivals = kind == Kind::file ? lineage::rivals(txn, path) : std::vector<Stamp>{};
  for (auto rival = rivals.rbegin(); rival != rivals.rend(); ++rival) {
    const auto item = history::find_version(txn, path, kind, *rival);
    if (!item || lineage::agree(txn, path, sides.front().stamp, *rival)) continue;
    Operation side = arrivals::operation_at(txn, item->position);
    if (wanted == Sides::all ||
        std::ranges::count(sides.begin() + 1, sides.end(), side.writer, &Operation::writer) == 0)
      sides.push_back(std::move(side));
  }
  return sides;
}

json::object conflict_as_json(const std::vector<Operation>& sides) {
  json::array versions;
  for (const Operation& side : sides) versions.push_back(version_as_json(side));
  return {{"path", shown(sides.front().path)},
          {"winner", sides.front().stamp.name()},
          {"versions", std::move(versions)},
          {"kind", kind_of_conflict(sides)}};
}

Stamp keep_side(Writer& writer, const Path& path, Kind kind, const std::optional<Stamp>& version) {
  const auto item = version && kind == Kind::file ? history::find_version(writer, path, kind, *version)
                                                  : history::before(writer, path, kind);
  if (!item) throw Error(ENOENT, shown(path) + " has no such version");
  writer.settle_conflict(path, history::entry_of(writer, path, *item));
  return item->stamp;
}

}  // namespace trlmdb::tools
