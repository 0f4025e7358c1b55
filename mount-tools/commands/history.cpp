#include "engine/index/history.hpp"

#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "engine/base/text.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/renamed.hpp"
#include "engine/upkeep/restore.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/actions/versions.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/commands/text_diff.hpp"

namespace trlmdb::tools::command {
namespace {

constexpr size_t report_part_size = size_t{64} << 10;
constexpr uint64_t ticks_in_two_nanoseconds = 9;

Moment moment_of(const Transaction& txn, const Path& path, const std::string& when) {
  return as_argument([&] { return moment_named(txn, path, when); });
}

void print_version(const Operation& version, bool with_path, bool as_json) {
  if (as_json) return print_json(version_with_parents_as_json(version));
  const std::string size = version.stamp.is_put() ? fmt::format("{:>10}", format_size(version.content.size))
                                                  : coloured(Colour::red, fmt::format("{:>10}", "deleted"));
  print_line(fmt::format(
      "{}  {}  {}  {}{}{}", coloured(Colour::yellow, fmt::format("{:<53}", version.stamp.name())),
      local_time(version.stamp.time), size,
      coloured(Colour::cyan, version.bare ? "(original)" : printable(version.node)),
      with_path ? "  " + shown(version.path) : "", version.extensions.merged ? "  (merged)" : ""));
}

Moment before_last_edit(const Transaction& txn, const Path& file) {
  if (const auto moment = moment_before_last_change(txn, file)) return *moment;
  // Then it was not there, or what it held is pruned.
  return Moment::at(Instant{history::after(txn, file, Kind::file).value().stamp.time.ticks - 1});
}

void print_difference(const Difference& difference) {
  if (const char* const slash = difference.kind == Kind::folder ? "/" : ""; difference.moved_from) {
    return print_line(fmt::format("{} {}{} -> {}{}", coloured(Colour::cyan, fmt::format("{:<10}", "renamed")),
                                  shown(*difference.moved_from), slash, shown(difference.path), slash));
  }
  const Colour colour = !difference.before ? Colour::green : !difference.after ? Colour::red : Colour::yellow;
  print_line(fmt::format("{} {}{}", coloured(colour, fmt::format("{:<10}", change_name(difference))),
                         shown(difference.path), difference.kind == Kind::folder ? "/" : ""));
}

// Names the paths whose version for the moment has been pruned, and counts them.
class PrunedPaths {
 public:
  explicit PrunedPaths(const Arguments& arguments) : arguments_(arguments) {}

  PrunedVisitor visitor() {
    return [this](const Path& path, Kind kind) {
      count_++;
      print_error_line(fmt::format("pruned     {}{}", shown(path), kind == Kind::folder ? "/" : ""));
    };
  }

  void refuse_if_any(std::string_view outcome) const {
    if (count_ == 0 || arguments_.partial) return;
    throw Error(ENODATA, fmt::format("for {}, the version of that moment has been pruned. {}",
                                     plural(count_, "path"), outcome));
  }

  uint64_t count() const { return count_; }

 private:
  const Arguments& arguments_;
  uint64_t count_ = 0;
};

Moment moment_to_restore(const Arguments& arguments, const Transaction& source, const Path& path) {
  if (arguments.at) return moment_of(source, path, *arguments.at);
  if (arguments.from) return {};
  if (const auto moment = moment_before_last_change(source, path)) return *moment;
  if (tree::find(source, path, Kind::folder)) {
    throw UsageError(shown(path) + " is a folder. Say which state to bring back with --at WHEN");
  }
  throw Error(ENOENT, shown(path) + " has no earlier content");
}

}  // namespace

void log(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  const Transaction txn = store->read();
  require_history(txn, target.path);
  uint64_t left = arguments.max_count.value_or(UINT64_MAX);
  if (arguments.follow) {
    if (!history::before(txn, target.path, Kind::file))
      throw UsageError("--follow needs a file, and " + shown(target.path) + " is a folder");
    Trail trail{target.path};
    for (auto version = trail.next(txn); version && left-- > 0; version = trail.next(txn))
      print_version(*version, true, arguments.json);
    return;
  }
  if (!history::next_name(txn, target.path, {})) {
    for (auto item = history::before(txn, target.path, Kind::file); item && left-- > 0;
         item = history::before(txn, target.path, Kind::file, item->stamp)) {
      print_version(arrivals::operation_at(txn, item->position), false, arguments.json);
    }
    return;
  }
  // This table is in stamp order already, so nothing has to be gathered and sorted.
  RowCursor rows = txn.rows(Table::time_to_key);
  ProgressLine progress;
  uint64_t scanned = 0;
  for (auto row = rows.last(); row && left > 0; row = rows.previous()) {
    progress.update("searching", ++scanned, txn.ledger().versions);
    const Path path = Path::of(Key::from_extended(row->value));
    const auto item = path.is_within(target.path)
                          ? history::find_version(txn, path, Kind::file, Stamp::decode(row->key))
                          : std::nullopt;
    if (!item) continue;
    print_version(arrivals::operation_at(txn, item->position), true, arguments.json);
    left--;
  }
}

void diff(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  const Transaction txn = store->read();
  const Path& path = target.path;
  require_history(txn, path);
  const bool is_folder = is_folder_in_history(txn, path);
  const Moment before = arguments.at ? moment_of(txn, path, *arguments.at)
                        : is_folder  ? before_transactions(txn, path, 1)
                                     : before_last_edit(txn, path);
  const Moment after = arguments.until ? moment_of(txn, path, *arguments.until) : Moment{};
  ProgressLine progress;
  AbsentContent absent(*store);
  std::optional<Renamed> renamed;
  if (is_folder) renamed.emplace(TreeState{txn, before}, TreeState{txn, after}, path, progress.callback());
  const auto show = [&](Difference difference) {
    const bool with_patch = arguments.patch || !is_folder;
    const Renamed::Rename* const rename = renamed ? renamed->find(difference) : nullptr;
    if (rename != nullptr && difference.after) difference.moved_from = rename->from;
    if (arguments.json) {
      json::object line = difference_as_json(difference);
      if (rename != nullptr && difference.before) line["renamed_to"] = shown(rename->to.value());
      if (with_patch) line["diff"] = printable_lines(unified_diff(txn, absent, difference));
      return print_json(line);
    }
    if (rename != nullptr) {
      if (!difference.after) return;
      difference.before = history::look(txn, rename->from.value(), difference.kind, before).entry;
      difference.content_differs = !same_content(txn, difference.before.value(), txn, *difference.after);
      const bool differs =
          difference.content_differs ||
          difference.before.value().attributes.differs(difference.after->attributes,
                                                       Attributes::all_fields & ~Attributes::time_fields);
      if (!renamed.value().came_with_its_folder(*rename)) print_difference(difference);
      if (!differs) return;
      difference.moved_from.reset();
    }
    if (is_folder) print_difference(difference);
    if (with_patch) print_diff(unified_diff(txn, absent, difference));
  };
  PrunedPaths pruned(arguments);
  compare({txn, before}, {txn, after}, path, show, progress.callback(), pruned.visitor());
  pruned.refuse_if_any("The diff leaves that out");
}

void restore(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = arguments.dry_run ? target.open() : target.open_to_change();
  const std::optional<Target> origin =
      arguments.from ? std::optional(Target::of_store(*arguments.from)) : std::nullopt;
  const auto backup = origin && origin->store != target.store ? origin->open() : nullptr;
  std::optional<Transaction> reading((backup ? backup : store)->read());
  const Transaction& source = *reading;
  require_history(source, target.path);
  const TreeState wanted{source, moment_to_restore(arguments, source, target.path)};
  const Path top = backup ? target.path : path_to_restore(source, wanted, target.path);
  ProgressLine progress;
  PrunedPaths pruned(arguments);
  constexpr std::string_view refusal = "Nothing was changed; --partial restores the rest";
  if (arguments.dry_run) {
    const std::optional<Transaction> other = backup ? std::optional(store->read()) : std::nullopt;
    const Transaction& present = other ? *other : source;
    const auto show = [&](const Difference& difference) {
      arguments.json ? print_json(difference_as_json(difference)) : print_difference(difference);
    };
    preview_restore(present, wanted, top, show, progress.callback(), pruned.visitor());
    return pruned.refuse_if_any(refusal);
  }

  const auto is_in_bucket = [&](const Digest& chunk) {
    namespace catalog = replication::bucket::catalog;
    const Transaction txn = store->read();
    return catalog::is_whole_in(txn, chunk, catalog::standing(txn).epoch);
  };
  const File keeps_blocks =
      backup ? fetch_blocks(*store, wanted, target.path, progress.callback(), is_in_bucket) : File();
  // The report waits in a file: a slow reader must not hold the write lock, nor hear of what then fails.
  const File report = arguments.json ? File::unnamed(store->location().side_file("report")) : File();
  uint64_t changes = 0;
  const auto note = [&](const Difference& difference) {
    changes++;
    if (report) report.write(json::serialize(difference_as_json(difference)) + '\n');
  };
  Writer writer = store->write();
  trlmdb::restore(writer, wanted, top, note, progress.callback(), pruned.visitor());
  pruned.refuse_if_any(refusal);
  const Instant just_before{writer.time().ticks - ticks_in_two_nanoseconds};
  writer.commit();
  reading.reset();
  target.refresh_mount();
  if (report) {
    for (uint64_t at = 0; at < report.size(); at += report_part_size) {
      print_now(report.read_at(at, report_part_size));
    }
  } else if (changes == 0) {
    print_line(shown(target.path) +
               (pruned.count() == 0 ? " is already as it was" : " has nothing else to restore"));
  } else {
    print_line(fmt::format("restored {}: {}. To undo it, restore with --at {}", shown(top),
                           plural(changes, "change"), utc_time(just_before)));
  }
}

void snapshot_create(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  Writer writer = store->write();
  snapshots::create(writer, arguments.name, Instant::now());
  writer.commit();
}

void snapshot_delete(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  store->make_room([&](Writer& writer) {
    if (!snapshots::erase(writer, arguments.name)) {
      throw Error(ENOENT, fmt::format("there is no snapshot '{}'", printable(arguments.name)));
    }
  });
}

void snapshot_list(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  const Transaction txn = store->read();
  if (arguments.json) {
    for (const json::value& snapshot : snapshots_as_json(txn)) print_json(snapshot.as_object());
    return;
  }
  for (const Snapshot& snapshot : snapshots::list(txn))
    print_line(fmt::format("{}  {}", local_time(snapshot.created), printable(snapshot.name)));
}

}  // namespace trlmdb::tools::command
