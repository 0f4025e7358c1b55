#include "engine/upkeep/restore.hpp"

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/content/chunks.hpp"
#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/block_importer.hpp"
#include "engine/upkeep/move.hpp"
#include "engine/upkeep/renamed.hpp"

namespace trlmdb {
namespace {

// Deletes further apart than this are taken for separate commands.
constexpr int64_t longest_pause_ms = 1000;

std::optional<Moment> before_last_edit(const Transaction& txn, const Path& path,
                                       const history::Item& newest) {
  const Entry current = history::entry_of(txn, path, newest);
  for (auto item = history::before(txn, path, Kind::file, newest.stamp); item;
       item = history::before(txn, path, Kind::file, item->stamp)) {
    if (!item->stamp.is_put()) continue;
    const Entry older = history::entry_of(txn, path, *item);
    if (newest.stamp.is_put() && same_content(txn, current, txn, older)) continue;
    // Just short of the next version, so that the amendments in between count.
    Stamp until = history::after(txn, path, Kind::file, item->stamp).value_or(newest).stamp;
    until = until.counter > 0 ? Stamp{until.time, until.environment, until.counter - 1}
                              : Moment::at(Instant{until.time.ticks - 1}).until;
    return Moment{.until = std::max(until, item->stamp)};
  }
  return std::nullopt;
}

std::optional<Moment> before_removal(const Transaction& txn, const Path& folder) {
  std::optional<history::Item> last;
  for (std::optional<Path> path = folder; path; path = history::next_path(txn, folder, *path)) {
    for (const Kind kind : {Kind::file, Kind::folder}) {
      const auto newest = history::before(txn, *path, kind);
      if (newest && (!last || newest->first_position > last->first_position)) last = newest;
    }
  }
  if (!last) return std::nullopt;
  Position first = last->first_position;
  Instant time = last->stamp.time;
  for (auto position = arrivals::before(txn, first); position; position = arrivals::before(txn, *position)) {
    const Operation id = arrivals::operation_at(txn, *position);
    if (!id.path.is_within(folder) || id.extensions.local) continue;
    if (id.stamp.time < time.plus_ms(-longest_pause_ms)) break;
    // Emptying an implicit folder first gives it a version of its own.
    if (id.action == Action::put && id.kind == Kind::folder) continue;
    if (id.action != Action::remove) break;
    first = *position;
    time = id.stamp.time;
  }
  return Moment{.arrived_by = {first.number - 1}};
}

}  // namespace

std::optional<Path> present_place_of(const Transaction& txn, const Difference& difference) {
  if (difference.kind != Kind::folder || difference.before || !difference.after) return std::nullopt;
  const auto place = renames::elsewhere(txn, difference.after->known().name, Kind::folder, difference.path);
  return place && !difference.path.is_within(*place) ? place : std::nullopt;
}

bool spares_local_file(const Transaction& txn, const Difference& difference) {
  if (difference.kind != Kind::file || !locals::find(txn, difference.path)) return false;
  log(Severity::warning,
      printable(difference.path.text()) +
          " is a local file now, and stays as it is. Move it away to restore the shared one");
  return true;
}

Path path_to_restore(const Transaction& txn, const TreeState& source, const Path& top) {
  if (top.is_root() || history::look(source.txn, top, Kind::folder, source.moment).entry) return top;
  const Path earlier = path_at(source.txn, top, Kind::folder, source.moment);
  const Difference return_there{earlier, Kind::folder, tree::find(txn, earlier, Kind::folder),
                                history::look(source.txn, earlier, Kind::folder, source.moment).entry, true};
  return present_place_of(txn, return_there) == top ? earlier : top;
}

void restore(Writer& writer, const TreeState& source, const Path& top, const DifferenceVisitor& visit,
             const Progress& progress, const PrunedVisitor& on_pruned) {
  // Folders above that are gone come back by themselves, with the attributes they had.
  const auto apply = [&](Difference difference) {
    if (spares_local_file(writer, difference)) return;
    if (difference.path == top) difference.moved_from = present_place_of(writer, difference);
    if (difference.moved_from) {
      move_trees(writer, writer, std::array{Move{*difference.moved_from, difference.path, Kind::folder}});
      const Attributes now = tree::find(writer, difference.path, Kind::folder).value().attributes;
      if (now.differs(difference.after.value().attributes,
                      Attributes::all_fields & ~Attributes::time_fields)) {
        writer.put_copy(difference.path, source.txn, difference.after.value(), 0, false);
      }
    } else if (difference.after) {
      writer.put_copy(difference.path, source.txn, *difference.after, 0, !difference.before);
    } else if (difference.before) {
      writer.remove(difference.path, *difference.before);
    }
    visit(difference);
  };
  compare({writer, {}}, source, top, apply, progress, on_pruned);
}

void preview_restore(const Transaction& present, const TreeState& source, const Path& top,
                     const DifferenceVisitor& visit, const Progress& progress,
                     const PrunedVisitor& on_pruned) {
  std::optional<Path> moved_from;
  const auto show = [&](Difference difference) {
    if (spares_local_file(present, difference)) return;
    if (moved_from) {
      difference.before = tree::find(present, difference.path.rebased(top, *moved_from), difference.kind);
      if (!is_a_difference(present, source.txn, difference)) return;
    } else if (difference.path == top) {
      moved_from = difference.moved_from = present_place_of(present, difference);
    }
    visit(difference);
  };
  compare({present, {}}, source, top, show, progress, on_pruned);
  if (!moved_from) return;
  tree::walk(present, *moved_from, [&](const tree::Child& child) {
    const Path path = child.path.rebased(*moved_from, top);
    const history::Past past = history::look(source.txn, path, child.entry.kind(), source.moment);
    if (!past.entry && !past.pruned && !child.entry.local)
      visit({path, child.entry.kind(), child.entry, {}, true});
  });
}

File fetch_blocks(Store& store, const TreeState& source, const Path& top, const Progress& progress) {
  return fetch_blocks(store, source, top, progress, [](const Digest&) { return false; });
}

File fetch_blocks(Store& store, const TreeState& source, const Path& top, const Progress& progress,
                  const std::function<bool(const Digest&)>& can_fetch) {
  BlockImporter importer(store);
  uint64_t done = 0;
  const std::function<void(const BlockRef&)> copy = [&](const BlockRef& ref) {
    if (ref.is_hole()) return;
    if (chunks::is_absent(source.txn, ref.hash)) {
      if (!store.read().find_block(ref.hash) && !can_fetch(ref.hash))
        throw Error(
            ENODATA,
            "the other store has some of that only in a bucket, and this node knows of no copy there");
      return importer.add({ref, encode_absent(ref.hash, ref.size)});
    }
    for (const BlockRef& child : source.txn.load_block(ref).children()) copy(child);
    std::string scratch;
    importer.add({ref, std::string(source.txn.export_block(ref.hash, scratch).value())});
    progress("copying blocks", ++done, 0);
  };
  for (std::optional<Path> path = top; path; path = history::next_path(source.txn, top, *path)) {
    const auto entry = history::look(source.txn, *path, Kind::file, source.moment).entry;
    if (entry && entry->content.root) copy(*entry->content.root);
  }
  return importer.finish();
}

std::optional<Moment> moment_before_last_change(const Transaction& txn, const Path& path) {
  const auto file = history::before(txn, path, Kind::file);
  if (file && file->stamp.is_put()) return before_last_edit(txn, path, *file);
  if (tree::find(txn, path, Kind::folder)) return std::nullopt;
  const auto folder = history::before(txn, path, Kind::folder);
  if (file && (!folder || folder->stamp < file->stamp)) return before_last_edit(txn, path, *file);
  return before_removal(txn, path);
}

}  // namespace trlmdb
