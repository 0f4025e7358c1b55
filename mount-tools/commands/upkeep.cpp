#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/packs.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/upkeep/check.hpp"
#include "engine/upkeep/copy.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/node_requests.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/system/process.hpp"
#include "replication/bucket/sync/block_download.hpp"

namespace trlmdb::tools::command {
namespace {

using namespace std::chrono_literals;

constexpr auto connect_timeout = 5s;
constexpr auto mend_timeout = 1h;

void print_problem(const Problem& problem, bool as_json) {
  if (!as_json) {
    const std::string place =
        problem.version ? fmt::format("{} {}: ", shown(problem.version->path), problem.version->stamp.name())
                        : "";
    return print_line(place + problem.description);
  }
  json::object line{{"problem", problem.description},
                    {"in", problem.in == Problem::In::content ? "content" : "index"}};
  if (problem.version) {
    line["path"] = shown(problem.version->path);
    line["version"] = problem.version->stamp.name();
  }
  print_json(line);
}

struct Findings {
  uint64_t problems = 0;
  Damage damage;
};

Findings examine(Store& store, const ProblemVisitor& visit, const Progress& progress) {
  Findings findings;
  const auto count = [&](const Problem& problem) {
    findings.problems++;
    visit(problem);
  };
  check_journal(store, count);
  const Transaction txn = store.read();
  findings.damage = check_content(txn, count, progress);
  check_indexes(txn, count, progress);
  return findings;
}

void mend_from_store(Store& store, const Store& other, const Damage& damage) {
  const Transaction source = other.read();
  const auto mend = [&](const std::function<void(Writer&)>& work) {
    Writer writer = store.write_without_catching_up();
    while_content_is_here([&] {
      if (is_sound([&] { work(writer); })) writer.commit();
    });
  };
  for (const Digest& hash : damage.blocks) {
    std::string scratch;
    mend([&](Writer& writer) { mend_block(writer, hash, source.export_block(hash, scratch).value_or("")); });
  }
  for (const OperationId& version : damage.values) {
    mend([&](Writer& writer) { mend_value(writer, version, packs::read(source, version.stamp)); });
  }
}

// Returns what is left.
Damage mend_from_bucket(Store& store, Damage damage, const Progress& progress) {
  try {
    const auto settings = replication::bucket::Settings::load(store);
    for (bool has_mended = settings.has_value(); has_mended && !damage.blocks.empty();) {
      const replication::bucket::Link link(store, *settings);
      has_mended = mend_blocks(store, link.context.vault, damage.blocks);
      if (has_mended)
        damage = check_content(
            store.read(), [](const Problem&) {}, progress);
    }
  } catch (const Error& error) {
    trlmdb::log(Severity::warning,
                std::string("cannot fetch the damaged content from the bucket: ") + error.what());
  }
  return damage;
}

// Returns how much.
uint64_t tell_of_absent_content(const Store& store, std::string_view consequence) {
  const uint64_t size = store.read().ledger().absent_bytes;
  if (size > 0)
    trlmdb::log(Severity::warning,
                fmt::format("{} of content is only in the bucket, {}", format_size(size), consequence));
  return size;
}

// Mending a list may bring more missing blocks to light, so this goes on while it gets anywhere.
void mend_content(const Arguments& arguments, const Target& target, Store& store, Damage damage,
                  const Progress& progress) {
  const auto backup = arguments.from ? Target::of_store(*arguments.from).open() : nullptr;
  NodeRequests node(target, store);
  try {
    if (!backup && (damage = mend_from_bucket(store, std::move(damage), progress)).empty()) return;
    if (!backup) node.ask({{"do", "wait"}}, connect_timeout);
    while (!damage.empty()) {
      if (backup) {
        mend_from_store(store, *backup, damage);
      } else {
        node.ask(mend_request(damage), mend_timeout);
      }
      Damage left = check_content(
          store.read(), [](const Problem&) {}, progress);
      if (left.blocks == damage.blocks && left.values == damage.values) return;
      damage = std::move(left);
    }
  } catch (const Error& error) {
    trlmdb::log(Severity::warning, std::string("cannot fetch the damaged content: ") + error.what());
  }
}

}  // namespace

void prune(const Arguments& arguments) {
  PruneOptions options{.retention = retention_of(arguments), .dry_run = arguments.dry_run};
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  if (!history::has_history(store->read(), target.path)) {
    throw Error(ENOENT, shown(target.path) + " has no history");
  }
  if (!options.retention.drops_anything()) {
    options.retention = load_config_if_any(target.config_path()).retention;
  }
  if (!options.retention.drops_anything()) {
    trlmdb::log(Severity::warning,
                "no rule is given or configured, so every version stays. See --older-than and --keep-last");
  }
  ProgressLine progress;
  options.top = target.path;
  options.frees_names_beyond = usually_kept_operations;
  options.progress = progress.callback();
  if (arguments.dry_run && !arguments.json) {
    options.on_version = [](const Operation& version) {
      print_line(version.stamp.name() + "  " + shown(version.path));
    };
  }
  const PruneResult result = trlmdb::prune(*store, options);
  if (arguments.json) {
    return print_json({{"versions", result.versions},
                       {"bytes", result.version_bytes},
                       {"blocks", result.blocks},
                       {"names", result.names},
                       {"dry_run", arguments.dry_run}});
  }
  print_line(fmt::format("{} {} of {}{}", arguments.dry_run ? "would drop" : "dropped",
                         plural(result.versions, "version"), format_size(result.version_bytes),
                         arguments.dry_run ? "" : ", and freed " + plural(result.blocks, "block")));
  if (result.names > 0) print_line("forgot " + plural(result.names, "deleted name"));
  for (const std::string& peer : forgotten::needy_peers(store->read()))
    print_line(fmt::format("deleted names are kept for {}, which is read-only or runs an older program",
                           printable(peer)));
}

void compact(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  for (const Mount& mount : trlmdb_mounts()) {
    if (mount.store == target.store && !mount.is_dead()) {
      throw Error(EBUSY, "compacting needs the store unmounted. First run: trlmdb umount " +
                             printable(mount.mount_point));
    }
  }
  explain_faults(StoreLocation{target.store}.data_file());
  ProgressLine progress;
  const Compaction result = trlmdb::compact(target.store, progress.callback());
  tell_of_absent_content(*target.open(), "and stays there");
  if (arguments.json) return print_json({{"size_before", result.size_before}, {"size", result.size_after}});
  print_line(fmt::format("compacted from {} to {}", format_size(result.size_before),
                         format_size(result.size_after)));
}

void backup(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  const std::string destination = resolved(arguments.destination);
  for (const Mount& mount : trlmdb_mounts()) {
    if (mount.store == target.store && is_at_or_below(destination, mount.mount_point)) {
      throw Error(EINVAL, "a backup cannot go into the store's own mount");
    }
  }
  ProgressLine progress;
  const auto store = target.open();
  const uint64_t size = trlmdb::backup(*store, destination, progress.callback());
  const uint64_t absent = tell_of_absent_content(
      *store, "and not in the backup. To read it there, run `trlmdb bucket add` with --key");
  if (arguments.json)
    return print_json({{"backup", printable(destination)}, {"size", size}, {"absent_bytes", absent}});
  print_line(fmt::format("backed up to {} ({})", printable(destination), format_size(size)));
}

void check(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open();
  // Repairing in place would write to the pages that it names.
  if (!store->read().has_sound_free_list()) {
    throw Error(EIO,
                "the store's list of free pages is damaged. Unmount it and run `trlmdb compact`, which makes "
                "a new one");
  }
  ProgressLine line;
  const Progress progress = line.callback();
  const auto show = [&](const Problem& problem) { print_problem(problem, arguments.json); };
  Findings findings = examine(*store, show, progress);
  const uint64_t found = findings.problems;
  if (found > 0 && arguments.repair) {
    // Mending a value needs the history index, and the totals need the mended blocks.
    repair_indexes(*store, progress);
    if (!findings.damage.empty()) {
      mend_content(arguments, target, *store, std::move(findings.damage), progress);
      repair_indexes(*store, progress);
    }
    for (const std::string& path : repair_journal(*store)) {
      trlmdb::log(Severity::warning, "a write can never be committed. Its bytes stay in " + printable(path));
    }
    if (!arguments.json) print_line("after repairing:");
    findings = examine(*store, arguments.json ? ProblemVisitor([](const Problem&) {}) : show, progress);
  }
  const uint64_t versions = store->read().ledger().versions;
  const uint64_t absent =
      tell_of_absent_content(*store, "and was not checked. `trlmdb bucket check` does that");
  if (arguments.json) {
    print_json({{"ok", findings.problems == 0},
                {"versions", versions},
                {"found", found},
                {"remaining", findings.problems},
                {"absent_bytes", absent}});
  } else if (findings.problems == 0) {
    print_line("no problems in " + plural(versions, "version"));
  }
  if (findings.problems == 0) return;
  throw Error(EIO, plural(findings.problems, "problem") +
                       (arguments.repair ? " left. Make room for what is set aside; for damaged content, "
                                           "connect a peer that has it or use --from BACKUP"
                                         : " found. `trlmdb check --repair` mends what it can"));
}

}  // namespace trlmdb::tools::command
