#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "mount-tools/actions/absent_content.hpp"
#include "mount-tools/actions/conflict_sides.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/actions/versions.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/merging.hpp"
#include "mount-tools/commands/terminal.hpp"

namespace trlmdb::tools::command {
namespace {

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
      print_json(conflict_as_json(sides));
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
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open_to_change();
  if (arguments.merge)
    return AbsentContent(*store).supply([&] { resolve_by_lines(arguments, target, *store); });
  if (arguments.tool)
    return AbsentContent(*store).supply([&] { resolve_by_tool(arguments, target, *store, *arguments.tool); });
  Writer writer = store->write();
  std::optional<Stamp> kept;
  if (arguments.version)
    kept = as_argument([&] { return version_named(writer, target.path, *arguments.version); });
  Conflicts paths = conflicts_within(writer, target.path);
  if (kept) std::erase_if(paths, [&](const auto& conflict) { return conflict.first != target.path; });
  if (paths.empty()) throw Error(ENOENT, shown(target.path) + " has no conflict");
  std::vector<std::pair<Path, Stamp>> settled;
  for (const auto& [path, kind] : paths) settled.emplace_back(path, keep_side(writer, path, kind, kept));
  writer.commit();
  target.refresh_mount();
  for (const auto& [path, stamp] : settled) {
    arguments.json ? print_json({{"path", shown(path)}, {"kept", stamp.name()}})
                   : print_line(fmt::format("{}: kept {}", shown(path), stamp.name()));
  }
}

}  // namespace trlmdb::tools::command
