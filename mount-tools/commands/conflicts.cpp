#include <fmt/core.h>

#include <boost/json/array.hpp>
#include <set>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/target.hpp"
#include "mount-tools/commands/terminal.hpp"

namespace trlmdb::tools::command {
namespace {

std::set<Path> conflicts_within(const Transaction& txn, const Path& top) {
  std::set<Path> paths;
  lineage::for_each_conflict(txn, [&](const Path& path) {
    if (path.is_within(top)) paths.insert(path);
  });
  return paths;
}

// The winner first.
std::vector<Operation> sides_of(const Transaction& txn, const Path& path) {
  std::vector<Operation> sides{
      arrivals::operation_at(txn, history::before(txn, path, Kind::file).value().position)};
  const std::vector<Stamp> rivals = lineage::rivals(txn, path);
  for (auto rival = rivals.rbegin(); rival != rivals.rend(); ++rival) {
    if (const auto item = history::find_version(txn, path, Kind::file, *rival)) {
      sides.push_back(arrivals::operation_at(txn, item->position));
    }
  }
  return sides;
}

}  // namespace

void conflicts(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  const Transaction txn = store->read();
  for (const Path& path : conflicts_within(txn, target.path)) {
    const std::vector<Operation> sides = sides_of(txn, path);
    if (arguments.json) {
      json::array versions;
      for (const Operation& side : sides) versions.push_back(version_as_json(side));
      print_json(
          {{"path", shown(path)}, {"winner", sides.front().stamp.name()}, {"versions", std::move(versions)}});
      continue;
    }
    print_line(coloured(Colour::bold, shown(path)));
    for (const Operation& side : sides) {
      print_line(fmt::format("  {}  {}  {}  {}", &side == &sides.front() ? "current" : "lost   ",
                             coloured(Colour::yellow, side.stamp.name()), printable(side.node),
                             side.stamp.is_put() ? format_size(side.content.size) : "deleted"));
    }
  }
}

void resolve(const Arguments& arguments) {
  const auto kept = arguments.version ? Stamp::parse(*arguments.version) : std::nullopt;
  if (arguments.version && !kept) {
    throw UsageError(fmt::format("'{}' is not a version's name, as `trlmdb conflicts` shows them",
                                 printable(*arguments.version)));
  }
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open_to_change();
  Writer writer = store->write();
  std::set<Path> paths = conflicts_within(writer, target.path);
  if (kept) std::erase_if(paths, [&](const Path& path) { return path != target.path; });
  if (paths.empty()) throw Error(ENOENT, shown(target.path) + " has no conflict");
  std::vector<std::pair<Path, Stamp>> settled;
  for (const Path& path : paths) {
    const auto item = kept ? history::find_version(writer, path, Kind::file, *kept)
                           : history::before(writer, path, Kind::file);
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
