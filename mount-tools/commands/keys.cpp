#include "engine/index/keys.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <set>

#include "engine/base/text.hpp"
#include "engine/content/block_builder.hpp"
#include "engine/content/block_reader.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/block_importer.hpp"
#include "engine/upkeep/sweep.hpp"
#include "mount-tools/actions/absent_content.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/actions/versions.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"

namespace trlmdb::tools::command {
namespace {

constexpr size_t part_size = size_t{1} << 20;

std::string bytes_of(const Arguments& arguments, const std::optional<std::string>& word) {
  return arguments.escaped ? as_argument([&] { return from_printable(word.value_or("")); })
                           : word.value_or("");
}

Key key_of(const Arguments& arguments) {
  return {bytes_of(arguments, arguments.table), bytes_of(arguments, arguments.key)};
}

[[noreturn]] void not_found(const Key& key, std::string_view when) {
  throw Error(ENOENT, fmt::format("table '{}' has no key '{}'{}", printable(key.table()),
                                  printable(key.key()), when));
}

BlockRef import_stream(BlockImporter& importer, std::string part, const File& input) {
  BlockBuilder builder([&](Block block) { importer.add(std::move(block)); });
  ProgressLine progress;
  for (uint64_t size = 0; !part.empty(); part = input.read(part_size)) {
    size += part.size();
    if (size > max_file_size) throw Error(EFBIG, "a value cannot exceed 1 TiB");
    builder.add_bytes(part);
    progress.update("MiB stored", size >> 20, 0);
  }
  return builder.finish();
}

std::set<std::string> tables(const Transaction& txn, KeyCursor::Shows shows) {
  std::set<std::string> names;
  for (auto item = keys::beyond(txn, {}, keys::Direction::forward); item;) {
    const std::string table(item->key.table());
    if (KeyCursor(table, shows).first(txn)) names.insert(table);
    item = keys::beyond(txn, table + '\1', keys::Direction::forward);
  }
  if (shows == KeyCursor::Shows::deleted) return names;
  // A table that was made with mkdir may have no keys yet.
  tree::list(txn, {}, Kind::folder, {}, [&](std::string_view name, std::string_view) {
    if (is_plain_key(name, "key")) names.emplace(name);
    return true;
  });
  return names;
}

Operation version_to_get(const Arguments& arguments, const Key& key, const Transaction& txn) {
  const Path path = Path::of(key);
  if (const auto local = locals::find(txn, path); local && !arguments.version && !arguments.at)
    return local->version;
  std::optional<history::Item> item;
  if (arguments.version) {
    item = history::find_version(txn, path, Kind::file,
                                 as_argument([&] { return version_named(txn, path, *arguments.version); }));
  } else {
    const Moment moment =
        arguments.at ? as_argument([&] { return moment_named(txn, path, *arguments.at); }) : Moment{};
    item = history::version_at(txn, path, Kind::file, moment);
  }
  if (!item) not_found(key, arguments.version ? " with that version" : "");
  if (!item->stamp.is_put()) not_found(key, ": it was deleted by " + item->stamp.name());
  return arrivals::operation_at(txn, item->position);
}

}  // namespace

void get(const Arguments& arguments) {
  const Key key = key_of(arguments);
  const auto store = Target::of_store(arguments.target).open();
  const Operation version = version_to_get(arguments, key, store->read());
  AbsentContent(*store).stream(version.stamp, version.content, print_now);
}

void put(const Arguments& arguments) {
  const Key key = key_of(arguments);
  const Target target = Target::of_store(arguments.target, true);
  const auto store = target.open_to_change(true);
  const File input(::dup(STDIN_FILENO), "standard input");
  std::string value = input.read(max_small_size + 1);
  try {
    BlockImporter importer(*store);
    const Content content =
        value.size() <= max_small_size
            ? Content::whole(value)
            : Content::in_blocks(import_stream(importer, std::exchange(value, {}), input));
    const File keeps_blocks = importer.finish();
    Writer writer = store->write();
    writer.put(key, content, value);
    writer.commit();
  } catch (const Error&) {
    while_there_is_room([&] { sweep(*store, CutTransfers::keep_for_a_day); });
    throw;
  }
  target.refresh_mount();
}

void del(const Arguments& arguments) {
  const Key key = key_of(arguments);
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open_to_change();
  store->make_room([&](Writer& writer) {
    if (!writer.remove(key)) not_found(key, "");
  });
  target.refresh_mount();
}

void ls(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  const Transaction txn = store->read();
  const auto shows = arguments.deleted ? KeyCursor::Shows::deleted : KeyCursor::Shows::live;
  if (!arguments.table) {
    for (const std::string& table : tables(txn, shows)) {
      arguments.json ? print_json({{"table", printable(table)}}) : print_line(printable(table));
    }
    return;
  }
  const Key prefix = key_of(arguments);
  KeyCursor cursor(prefix.table(), shows);
  for (cursor.seek(txn, prefix.key());
       cursor.current() && cursor.current()->key.key().starts_with(prefix.key()); cursor.next(txn)) {
    const auto& [key, stamp] = *cursor.current();
    if (!arguments.json) {
      print_line(printable(key.key()));
      continue;
    }
    const auto local = locals::find(txn, Path::of(key));
    const Operation version =
        local ? local->version : history::read_version(txn, Path::of(key), Kind::file, stamp).value();
    json::object line{{"table", printable(key.table())}, {"key", printable(key.key())}};
    for (const auto& field : version_as_json(version)) line.insert(field);
    print_json(line);
  }
}

void clear(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open_to_change();
  const Key key = key_of(arguments);
  const bool only_root_files = arguments.table && key.table().empty();
  if (only_root_files && arguments.key) throw UsageError("the table with no name has no folders");
  Path folder;
  if (!key.table().empty()) {
    folder = arguments.key ? Path::of(key) : Path::of(Key(key.table(), "key")).parent();
  }

  ProgressLine progress;
  uint64_t files = 0;
  store->make_room([&](Writer& writer) {
    if (!tree::find(writer, folder, Kind::folder)) {
      throw Error(ENOENT, fmt::format("there is no table or folder {}", shown(folder)));
    }
    files = 0;
    tree::walk(writer, folder, [&](const tree::Child& child) {
      const bool is_file = child.entry.kind() == Kind::file;
      if (only_root_files && (!is_file || !child.path.key().table().empty())) return;
      writer.remove(child.path, child.entry);
      progress.update("deleting", files += is_file ? 1 : 0, 0);
    });
  });
  target.refresh_mount();
  arguments.json ? print_json({{"deleted", files}})
                 : print_line("deleted " + plural(files, "key") + "; history keeps them");
}

}  // namespace trlmdb::tools::command
