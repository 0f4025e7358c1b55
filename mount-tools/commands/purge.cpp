#include "engine/upkeep/purge.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/base/text.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/gaps.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/traces.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "mount-tools/daemon/purging.hpp"
#include "mount-tools/daemon/status_report.hpp"

namespace trlmdb::tools::command {
namespace {

constexpr size_t max_paths_before_asking = 20;

uint64_t total_of(const purge::Effect& effect) {
  uint64_t total = 0;
  for (const auto& [path, count] : effect.versions) total += count;
  return total;
}

std::string summary_of(const purge::Effect& effect) {
  return fmt::format("{} of {} under {}", plural(total_of(effect), "past version"), format_size(effect.bytes),
                     plural(effect.versions.size(), "name"));
}

void list_paths(const purge::Effect& effect, size_t limit, void (*show)(std::string_view)) {
  size_t listed = 0;
  for (const auto& [path, count] : effect.versions) {
    if (listed++ == limit)
      return show(fmt::format("  and {} more; --dry-run lists them all", effect.versions.size() - limit));
    show(fmt::format("{:>7}  {}", count, shown(path)));
  }
}

void require_consent(const Arguments& arguments, const purge::Effect& effect) {
  if (arguments.yes) return;
  if (::isatty(STDIN_FILENO) == 0 || ::isatty(STDERR_FILENO) == 0)
    throw UsageError(
        "a purge cannot be undone. Without a terminal it needs --yes; --dry-run shows what would go");
  list_paths(effect, max_paths_before_asking, print_error_line);
  if (!is_confirmed(fmt::format("Erase {}, for good?", summary_of(effect)), standard_input()))
    throw Error(ECANCELED, "nothing was erased");
}

void finish(Store& store, const Progress& progress) {
  try {
    finish_purges(store, progress);
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("the purge is not finished: {}. A running mount goes on with it by "
                                          "itself, and so does `trlmdb purge STORE --pending`",
                                          error.what()));
  }
  for (const char* prefix : {"set-aside-", "rejected-"}) {
    for (const std::string& name : store.side_files().suffixes_from(prefix)) {
      trlmdb::log(Severity::warning, printable(store.side_files().path(name)) +
                                         " holds writes that were never committed, and was left as it is");
    }
  }
}

void report(const Arguments& arguments, const purge::Effect& effect, const std::set<Path>& leftovers) {
  json::array left;
  for (const Path& path : leftovers) {
    left.emplace_back(shown(path));
    if (left.size() <= max_paths_before_asking)
      trlmdb::log(Severity::warning,
                  shown(path) + " stays, and may hold the same content, now or in its history");
  }
  if (arguments.json) {
    json::array paths;
    for (const auto& [path, count] : effect.versions)
      paths.push_back(json::object{{"path", shown(path)}, {"versions", count}});
    return print_json({{"versions", total_of(effect)},
                       {"bytes", effect.bytes},
                       {"paths", paths},
                       {"left", left},
                       {"dry_run", arguments.dry_run}});
  }
  if (arguments.dry_run) list_paths(effect, SIZE_MAX, print_line);
  print_line((arguments.dry_run ? "would erase " : "erased ") + summary_of(effect));
}

// A mistyped name must not pass for an erased one.
void require_a_past(const Transaction& txn, const Path& path) {
  if (history::has_history(txn, path) || tree::find(txn, path, Kind::file)) return;
  Path folder = path;
  while (!history::has_history(txn, folder)) folder = folder.parent();
  if (!gaps::in_names(txn, folder))
    throw Error(ENOENT, shown(path) +
                            " has no history on this node. If it was a local file, `trlmdb compact` erases "
                            "what is left of it");
  trlmdb::log(
      Severity::warning,
      shown(path) + " has no history on this node. Check the name: it may be one that pruning has freed");
}

void purge_pending(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  ProgressLine line;
  std::vector<purge::Pending> orders = purge::pending(store->read());
  std::vector<Doom> dooms;
  for (purge::Pending& pending : orders) {
    purge::add_own_traces(store->read(), pending.order, line.callback());
    const PurgeOrder& order = pending.order;
    dooms.insert(dooms.end(), order.dooms.begin(), order.dooms.end());
    if (!arguments.json)
      print_line(fmt::format("{} ordered a purge of {} at {}", printable(order.node), shown(order.top),
                             local_time(order.time)));
  }
  const purge::Effect effect = purge::effect_of(store->read(), dooms);
  if (!arguments.dry_run) {
    if (!orders.empty()) require_consent(arguments, effect);
    for (const purge::Pending& pending : orders) purge::obey(*store, pending);
    finish(*store, line.callback());
  }
  orders.empty() && !arguments.json ? print_line("no purge is pending") : report(arguments, effect, {});
}

}  // namespace

void purge(const Arguments& arguments) {
  if (arguments.pending) return purge_pending(arguments);
  const Target target = Target::of_path(arguments.target);
  target.require_current_daemon();
  const auto store = arguments.dry_run ? target.open() : target.open_to_change();
  ProgressLine line;
  const Progress progress = line.callback();
  PurgeOrder order{target.path, {}, store->stamps().now()};
  purge::Effect effect;
  std::set<Path> leftovers;
  {
    const Transaction txn = store->read();
    Traces traces(txn, progress);
    traces.add_tree(target.path);
    order.node = store->node_name(txn);
    order.dooms = traces.dooms();
    order.forgotten_until = forgotten::horizon(txn).deletes;
    if (order.dooms.empty()) require_a_past(txn, target.path);
    effect = purge::effect_of(txn, order.dooms);
    leftovers = traces.leftovers();
  }
  if (arguments.dry_run) return report(arguments, effect, leftovers);
  require_consent(arguments, effect);
  purge::issue(*store, order);
  finish(*store, progress);
  report(arguments, effect, leftovers);
  const json::array members = members_in(query_cluster(*store));
  if (std::ranges::any_of(members, is_bucket))
    trlmdb::log(Severity::warning, "the bucket keeps its copy until you run: trlmdb bucket prune STORE");
  if (!arguments.json && !members.empty())
    print_line(
        "Other nodes follow if they have `purge = auto`. On the rest, run: trlmdb purge STORE --pending");
}

}  // namespace trlmdb::tools::command
