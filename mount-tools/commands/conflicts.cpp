#include <fmt/core.h>

#include <boost/json/array.hpp>
#include <set>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/places.hpp"
#include "engine/index/renames.hpp"
#include "mount-tools/actions/absent_content.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/merging.hpp"
#include "mount-tools/commands/terminal.hpp"

namespace trlmdb::tools::command {
namespace {

using Conflicts = std::set<std::pair<Path, Kind>>;

Conflicts conflicts_within(const Transaction& txn, const Path& top) {
  Conflicts conflicts;
  lineage::for_each_conflict(txn, [&](const Path& path) {
    if (path.is_within(top) && lineage::in_conflict(txn, path)) conflicts.emplace(path, Kind::file);
    if (path.is_within(top) && places::has_clash(txn, path)) conflicts.emplace(path, Kind::folder);
  });
  return conflicts;
}

enum class Sides { newest_of_each_writer, all };

// The winner first.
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

void print_merged(const Arguments& arguments, const Store& store, const Path& path) {
  const std::string version = history::before(store.read(), path, Kind::file).value().stamp.name();
  arguments.json ? print_json({{"path", shown(path)}, {"kept", version}, {"merged", true}})
                 : print_line(fmt::format("{}: merged as {}", shown(path), version));
}

void resolve_by_lines(const Arguments& arguments, const Target& target, Store& store) {
  Writer writer = store.write();
  Conflicts files = conflicts_within(writer, target.path);
  std::erase_if(files, [](const auto& conflict) { return conflict.second == Kind::folder; });
  if (files.empty()) throw Error(ENOENT, shown(target.path) + " has no conflict to merge");
  for (const auto& [path, kind] : files)
    writer.settle_conflict_by_merge(path, merge_by_lines(writer, sides_of(writer, path, kind, Sides::all)));
  writer.commit();
  target.refresh_mount();
  for (const auto& [path, kind] : files) print_merged(arguments, store, path);
}

void resolve_by_tool(const Arguments& arguments, const Target& target, Store& store,
                     const std::string& command) {
  const Path& path = target.path;
  const auto sides_in = [&](const Transaction& txn) {
    return lineage::in_conflict(txn, path) ? sides_of(txn, path, Kind::file, Sides::all)
                                           : std::vector<Operation>{};
  };
  std::vector<Operation> sides;
  MergeTool tool = [&] {
    const Transaction txn = store.read();
    sides = sides_in(txn);
    if (sides.empty()) throw Error(ENOENT, shown(path) + " is not a file with a conflict");
    return MergeTool(txn, sides, store.node_name(txn));
  }();
  const std::string merged = tool.run(command);
  try {
    Writer writer = store.write();
    if (sides_in(writer) != sides) throw Error(ESTALE, shown(path) + " has changed meanwhile");
    writer.settle_conflict_by_merge(path, merged);
    writer.commit();
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("{}. The merge was not saved, and is in {}", error.what(),
                                          printable(tool.keep())));
  }
  target.refresh_mount();
  print_merged(arguments, store, path);
}

}  // namespace

void conflicts(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  const Transaction txn = store->read();
  for (const auto& [path, kind] : conflicts_within(txn, target.path)) {
    const std::vector<Operation> sides = sides_of(txn, path, kind, Sides::newest_of_each_writer);
    if (arguments.json) {
      json::array versions;
      for (const Operation& side : sides) versions.push_back(version_as_json(side));
      print_json({{"path", shown(path)},
                  {"winner", sides.front().stamp.name()},
                  {"versions", std::move(versions)},
                  {"kind", kind_of_conflict(sides)}});
      continue;
    }
    print_line(coloured(Colour::bold, shown(path)));
    if (kind == Kind::folder) {
      print_line(sides.front().extensions.identity.clash == Identity::Clash::merged
                     ? "  two folders got this name, and are merged"
                     : "  folders were moved into each other, so this one was put back");
      continue;
    }
    for (const Operation& side : sides) {
      print_line(fmt::format("  {}  {}  {}  {}", &side == &sides.front() ? "current" : "lost   ",
                             coloured(Colour::yellow, side.stamp.name()), printable(side.node),
                             side.stamp.is_put() ? format_size(side.content.size) : "deleted"));
    }
  }
}

void resolve(const Arguments& arguments) {
  if (std::ranges::count(
          std::array{arguments.version.has_value(), arguments.merge, arguments.tool.has_value()}, true) > 1)
    throw UsageError("give only one of --keep, --merge and --tool");
  const auto kept = arguments.version ? Stamp::parse(*arguments.version) : std::nullopt;
  if (arguments.version && !kept) {
    throw UsageError(fmt::format("'{}' is not a version's name, as `trlmdb conflicts` shows them",
                                 printable(*arguments.version)));
  }
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open_to_change();
  if (arguments.merge)
    return AbsentContent(*store).supply([&] { resolve_by_lines(arguments, target, *store); });
  if (arguments.tool)
    return AbsentContent(*store).supply([&] { resolve_by_tool(arguments, target, *store, *arguments.tool); });
  Writer writer = store->write();
  Conflicts paths = conflicts_within(writer, target.path);
  if (kept) std::erase_if(paths, [&](const auto& conflict) { return conflict.first != target.path; });
  if (paths.empty()) throw Error(ENOENT, shown(target.path) + " has no conflict");
  std::vector<std::pair<Path, Stamp>> settled;
  for (const auto& [path, kind] : paths) {
    const auto item = kept && kind == Kind::file ? history::find_version(writer, path, kind, *kept)
                                                 : history::before(writer, path, kind);
    if (!item) throw Error(ENOENT, shown(path) + " has no such version");
    writer.settle_conflict(path, history::entry_of(writer, path, *item));
    settled.emplace_back(path, item->stamp);
  }
  writer.commit();
  target.refresh_mount();
  for (const auto& [path, stamp] : settled) {
    arguments.json ? print_json({{"path", shown(path)}, {"kept", stamp.name()}})
                   : print_line(fmt::format("{}: kept {}", shown(path), stamp.name()));
  }
}

}  // namespace trlmdb::tools::command
