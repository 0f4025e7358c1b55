#include <fmt/core.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/node_requests.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/daemon/status_report.hpp"
#include "replication/members/pairing.hpp"

namespace trlmdb::tools::command {

void status(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  const json::object report = status_as_json(*store, query_cluster(*store));
  arguments.json ? print_json(report) : print(status_as_text(report));
}

void wait(const Arguments& arguments) {
  const auto timeout = timeout_of(arguments);
  if (arguments.all && arguments.peer) throw UsageError("--all and --peer exclude each other");
  const Target target = Target::of_store(arguments.target);
  if (arguments.all) target.require_current_daemon();
  const auto store = target.open();
  if (!arguments.peer && arrivals::uploaded_until(store->read()) && !store->read_only() &&
      !replication::bucket::Settings::load(*store))
    throw Error(ENOTCONN, replication::bucket::lack_of_settings);
  if (!arguments.peer && members_in(query_cluster(*store)).empty()) {
    if (const json::array problems = problems_in(query_cluster(*store)); !problems.empty()) {
      throw Error(ENOTCONN, std::string(problems.front().as_string()));
    }
    trlmdb::log(Severity::warning, "this node has no peers to wait for");
    if (arguments.json) print_json({{"synced", true}, {"waiting", json::array()}});
    return;
  }
  json::object request{{"do", "wait"}, {"all", arguments.all}};
  if (arguments.peer) request["peer"] = *arguments.peer;
  NodeRequests node(target, *store);
  const json::object outcome = node.ask(request, timeout);
  const json::array& waiting = outcome.at("waiting").as_array();
  if (const json::value* const reason = outcome.if_contains("purging"))
    trlmdb::log(Severity::warning, "a purge is not finished yet: " + std::string(reason->as_string()));
  target.refresh_mount();
  const uint64_t conflicts = store->read().row_count(Table::conflicts);
  if (conflicts > 0)
    trlmdb::log(Severity::warning,
                fmt::format("{}. `trlmdb conflicts` lists {}", plural(conflicts, "conflict"),
                            conflicts == 1 ? "it" : "them"));
  if (arguments.json) print_json({{"synced", waiting.empty()}, {"waiting", waiting}});
  if (waiting.empty()) return;
  std::string message = "timed out after " + arguments.timeout;
  const json::object reply = node.ask({{"do", "peers"}}, timeout);
  for (const json::value& peer : members_in(reply)) {
    if (std::ranges::find(waiting, peer.at("name")) != waiting.end()) {
      message += "\n  " + peer_as_text(peer.as_object());
    }
  }
  throw Error(ETIMEDOUT, message);
}

void peer_list(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  const json::object cluster = query_cluster(*store);
  bool found = false;
  for (const json::value& peer :
       arguments.all || !arguments.name.empty() ? members_in(cluster) : cluster.at("peers").as_array()) {
    if (!arguments.name.empty() && peer.at("name").as_string() != printable(arguments.name)) continue;
    found = true;
    arguments.json ? print_json(peer.as_object()) : print_line(peer_as_text(peer.as_object()));
  }
  if (!found && !arguments.name.empty()) {
    throw Error(ENOENT, fmt::format("there is no peer named '{}'", printable(arguments.name)));
  }
}

void peer_remove(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  target.require_current_daemon();
  const auto store = target.open();
  const json::array before = members_in(query_cluster(*store));
  replication::remove_peer({*store, target.config_path()}, arguments.name);
  target.reload_daemon();
  const json::array after = members_in(query_cluster(*store));
  const auto is_left = [&](const json::value& name) {
    return std::ranges::any_of(after, [&](const json::value& member) { return member.at("name") == name; });
  };
  const json::value removed(printable(arguments.name));
  std::string lost;
  for (const json::value& member : before) {
    if (member.at("name") == removed || is_left(member.at("name"))) continue;
    lost.append(lost.empty() ? "" : ", ").append(member.at("name").as_string());
  }
  if (!lost.empty())
    trlmdb::log(Severity::warning, "no pairing connects this node to these any more: " + lost);
  if (is_left(removed)) {
    trlmdb::log(
        Severity::warning,
        fmt::format("{} is still a member through other pairings. `trlmdb peer expel` cuts it off from all",
                    printable(arguments.name)));
  }
}

void peer_expel(const Arguments& arguments) {
  const Target target = Target::of_store(arguments.target);
  target.require_current_daemon();
  const auto store = target.open();
  json::array kept;
  for (const std::string& name : replication::expel_member({*store, target.config_path()}, arguments.name)) {
    kept.emplace_back(printable(name));
  }
  target.reload_daemon();
  if (arguments.json) return print_json({{"expelled", printable(arguments.name)}, {"paired_with_it", kept}});
  print_line(fmt::format(
      "expelled {}. Each member cuts it off once it hears; `trlmdb wait --all` returns when all have",
      printable(arguments.name)));
  if (!kept.empty())
    print_line("These joined through it or invited it, and stay members. Expel any that you do not know:");
  for (const json::value& name : kept) print_line(fmt::format("  {}", std::string_view(name.as_string())));
}

}  // namespace trlmdb::tools::command
