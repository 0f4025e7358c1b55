#include "replication/bucket/sync/pins.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/index/tree.hpp"
#include "mount-tools/actions/absent_content.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"

namespace trlmdb::tools::command {
namespace {

namespace pins = replication::bucket::pins;

void list_pins(const Arguments& arguments, const Store& store, const Path& top) {
  for (const Path& path : pins::list(store.read())) {
    if (path.is_within(top)) arguments.json ? print_json({{"path", shown(path)}}) : print_line(shown(path));
  }
}

bool exists(const Transaction& txn, const Path& path) {
  return path.is_root() || tree::find(txn, path, Kind::file) || tree::find(txn, path, Kind::folder);
}

}  // namespace

void pin(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  if (arguments.list) return list_pins(arguments, *store, target.path);
  store->catch_up();
  if (!exists(store->read(), target.path)) throw Error(ENOENT, shown(target.path) + " does not exist");
  store->make_room([&](Writer& writer) { pins::add(writer, target.path); });
  uint64_t total = 0;
  pins::for_each_root(*store, target.path, [&](const Path&, const BlockRef& root) { total += root.size; });
  AbsentContent absent(*store);
  ProgressLine progress;
  uint64_t done = 0;
  pins::for_each_root(*store, target.path, [&](const Path& path, const BlockRef& root) {
    try {
      absent.fetch(root, [&](uint64_t size) { progress.update("fetching", done += size, total); });
    } catch (const Error& error) {
      throw Error(error.code(),
                  fmt::format("cannot fetch {}: {}. The pin stays, and a running node goes on trying",
                              shown(path), error.what()));
    }
  });
  if (arguments.json) return print_json({{"pinned", shown(target.path)}, {"bytes", done}});
  print_line(fmt::format("pinned {}, with {} in large files", shown(target.path), format_size(done)));
}

void unpin(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  bool was_pinned = false;
  store->make_room([&](Writer& writer) { was_pinned = pins::remove(writer, target.path); });
  for (const Path& path : pins::list(store->read())) {
    if (target.path.is_within(path))
      throw Error(EBUSY,
                  fmt::format("{} stays on this node, since {} is pinned", shown(target.path), shown(path)));
  }
  if (!was_pinned) throw Error(ENOENT, shown(target.path) + " is not pinned");
}

}  // namespace trlmdb::tools::command
