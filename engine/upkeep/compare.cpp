#include "engine/upkeep/compare.hpp"

#include "engine/content/values.hpp"
#include "engine/index/gaps.hpp"
#include "engine/index/history.hpp"

namespace trlmdb {
namespace {

bool same_attributes(const Entry& one, const Entry& other) {
  Attributes left = one.attributes;
  left.assign(other.attributes,
              Attributes::atime_field | (one.kind() == Kind::folder ? Attributes::mtime_field : 0));
  return left == other.attributes;
}

std::optional<Difference> difference_at(const TreeState& before, const TreeState& after, const Path& path,
                                        Kind kind, const PrunedVisitor& on_pruned) {
  history::Past older = history::look(before.txn, path, kind, before.moment);
  history::Past newer = history::look(after.txn, path, kind, after.moment);
  if (older.pruned || newer.pruned) {
    if (!on_pruned) history::throw_pruned(path);
    on_pruned(path, kind);
    return std::nullopt;
  }
  Difference difference{path, kind, std::move(older.entry), std::move(newer.entry), true};
  return is_a_difference(before.txn, after.txn, difference) ? std::optional(std::move(difference))
                                                            : std::nullopt;
}

}  // namespace

bool is_a_difference(const Transaction& before_txn, const Transaction& after_txn, Difference& difference) {
  if (!difference.before || !difference.after) return difference.before || difference.after;
  difference.content_differs = !same_content(before_txn, *difference.before, after_txn, *difference.after);
  return difference.content_differs || !same_attributes(*difference.before, *difference.after);
}

bool same_content(const Transaction& one_txn, const Entry& one, const Transaction& other_txn,
                  const Entry& other) {
  // Damaged content is what a restore from a backup is there to replace.
  bool same = one.attributes.is_same_type(other.attributes);
  return same && is_sound([&] {
           same = values::equal({one_txn, one.stamp, one.content}, {other_txn, other.stamp, other.content});
         }) &&
         same;
}

void compare(const TreeState& before, const TreeState& after, const Path& top, const DifferenceVisitor& visit,
             const Progress& progress, const PrunedVisitor& on_pruned) {
  uint64_t done = 0;
  const auto walk = [&](const Transaction& txn, const std::function<bool(const Path&)>& wanted) {
    for (std::optional<Path> path = top; path; path = history::next_path(txn, top, *path)) {
      progress("comparing", ++done, 0);
      if (!wanted(*path)) continue;
      if (gaps::hide_names(before.txn, *path, before.moment) ||
          gaps::hide_names(after.txn, *path, after.moment))
        on_pruned ? on_pruned(*path, Kind::folder) : history::throw_pruned(*path);
      for (const Kind kind : {Kind::file, Kind::folder}) {
        if (const auto difference = difference_at(before, after, *path, kind, on_pruned)) visit(*difference);
      }
    }
  };
  walk(after.txn, [](const Path&) { return true; });
  if (&before.txn == &after.txn) return;
  walk(before.txn, [&](const Path& path) { return path != top && !history::has_history(after.txn, path); });
}

}  // namespace trlmdb
