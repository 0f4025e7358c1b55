#include <fmt/format.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/node_requests.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "replication/bucket/upkeep/bucket_check.hpp"
#include "replication/bucket/upkeep/bucket_prune.hpp"

namespace trlmdb::tools::command {
namespace {

namespace bucket = replication::bucket;

constexpr std::chrono::minutes longest_refill(10);

bucket::Settings required_settings(const Store& store) {
  auto settings = bucket::Settings::load(store);
  if (!settings) throw Error(ENOENT, "the store has no bucket. See `trlmdb bucket add`");
  return std::move(*settings);
}

// A failure would throw much work away.
bucket::Context patient(const bucket::Link& link) {
  bucket::Context context = link.context;
  context.vault = context.vault.with({.retrying = std::chrono::seconds(40)});
  return context;
}

bool is_in_step(NodeRequests& node, const bucket::Link& link, std::chrono::milliseconds timeout) {
  return node.ask({{"do", "wait"}, {"peer", link.settings.site.url()}}, timeout)
      .at("waiting")
      .as_array()
      .empty();
}

// Returns how many there are.
uint64_t print_problems(const Arguments& arguments, const bucket::Checked& checked) {
  const auto show = [&](const json::object& line) {
    arguments.json ? print_json(line) : print_line(line.at("problem").as_string());
  };
  for (const auto& [name, fault] : checked.faults) show({{"problem", fault}, {"object", name}});
  for (const auto& [path, count] : checked.incomplete) {
    show({{"problem",
           fmt::format("{}: the bucket lacks content of {}", shown(path), plural(count, "version"))},
          {"path", shown(path)}});
  }

  return checked.faults.size() + checked.incomplete.size();
}

}  // namespace

void bucket_check(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open();
  if (arguments.repair) store->author(store->read()).require_right_to_write();
  const bucket::Link link(*store, required_settings(*store));
  ProgressLine progress;
  bucket::Checked checked = check_bucket(
      patient(link), arguments.repair ? bucket::Mending::yes : bucket::Mending::no, progress.callback());
  const uint64_t found = print_problems(arguments, checked);
  uint64_t remaining = found;
  if (found > 0 && arguments.repair) {
    NodeRequests node(target, *store);
    node.ask({{"do", "wait"}, {"peer", link.settings.site.url()}, {"uploaded", true}}, longest_refill);
    if (!arguments.json) print_line("after repairing:");
    checked = check_bucket(patient(link), bucket::Mending::no, progress.callback());
    remaining = print_problems(arguments, checked);
  }
  if (arguments.json) {
    print_json({{"ok", remaining == 0},
                {"versions", checked.versions},
                {"bytes", checked.bytes},
                {"found", found},
                {"remaining", remaining}});
  } else if (remaining == 0) {
    print_line(fmt::format("no problems in {} and {} of blocks", plural(checked.versions, "version"),
                           format_size(checked.bytes)));
  }
  if (remaining == 0) return;
  throw Error(EIO, plural(remaining, "problem") +
                       (arguments.repair
                            ? " left. Any node that has the content uploads it when it next syncs. If none "
                              "has, replace or remove the file, and prune the bucket"
                            : " found. `trlmdb bucket check --repair` has the nodes upload what they have"));
}

void bucket_prune(const Arguments& arguments) {
  const auto timeout = timeout_of(arguments);
  bucket::Pruning pruning{.retention = retention_of(arguments), .dry_run = arguments.dry_run};
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open();
  if (!arguments.dry_run) store->author(store->read()).require_right_to_write();
  const bucket::Link link(*store, required_settings(*store));
  NodeRequests node(target, *store);
  if (!arguments.dry_run && !is_in_step(node, link, timeout))
    trlmdb::log(Severity::warning,
                "this node is not in step with the bucket, so its latest changes and purges may not count");

  ProgressLine progress;
  pruning.progress = progress.callback();
  if (arguments.release) pruning.released.insert(*arguments.release);
  if (arguments.dry_run && !arguments.json)
    pruning.on_version = [](const Operation& version) {
      print_line(version.stamp.name() + "  " + shown(version.path));
    };
  std::optional<replication::Uptime> deadline;
  pruning.await_leases = [&] {
    if (deadline) {
      std::this_thread::sleep_for(std::chrono::milliseconds(500));
      return replication::uptime() < *deadline;
    }
    deadline = replication::uptime() + timeout;
    is_in_step(node, link, timeout);
    return true;
  };
  const bucket::Pruned pruned = prune_bucket(patient(link), pruning);

  std::vector<std::string> holders;
  holders.reserve(pruned.held_for.size());
  for (const std::string& name : pruned.held_for) holders.push_back(printable(name));
  if (!holders.empty()) {
    trlmdb::log(
        Severity::warning,
        fmt::format(
            "{} stays for nodes that have a cache_size and have not synced since: {}. Prune again when "
            "they have, or give --release NAME for one that is gone for good",
            format_size(pruned.held_bytes), fmt::join(holders, ", ")));
  }
  if (arguments.json) {
    return print_json({{"versions", pruned.dropped.versions},
                       {"bytes", pruned.dropped.version_bytes},
                       {"size_before", pruned.size_before},
                       {"size", pruned.size},
                       {"held_bytes", pruned.held_bytes},
                       {"held_for", json::array(holders.begin(), holders.end())},
                       {"dry_run", arguments.dry_run}});
  }
  print_line(fmt::format(
      "{} {} of {}{}", arguments.dry_run ? "would drop" : "dropped",
      plural(pruned.dropped.versions, "version"), format_size(pruned.dropped.version_bytes),
      arguments.dry_run ? ""
                        : fmt::format("; the bucket went from {} to {}", format_size(pruned.size_before),
                                      format_size(pruned.size))));
}

}  // namespace trlmdb::tools::command
