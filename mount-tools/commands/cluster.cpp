#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/original.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/node_requests.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/daemon/status_report.hpp"
#include "replication/members/pairing.hpp"

namespace trlmdb::tools::command {
namespace {

constexpr size_t max_token_input = 8192;

// False if no daemon runs.
bool reload_daemon(const Target& target) {
  const auto daemon = ControlClient::connect(target.store);
  if (daemon) daemon->ask({{"do", "reload"}});
  return daemon.has_value();
}

}  // namespace

void status(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  const json::object report = status_as_json(*store, query_peers(*store));
  arguments.json ? print_json(report) : print(status_as_text(report));
}

void wait(const Arguments& arguments) {
  const auto timeout = as_argument([&] {
    return parse_duration(parse_number(arguments.timeout) ? arguments.timeout + "s" : arguments.timeout);
  });
  const Target target = Target::of_store(arguments.target);
  const auto store = target.open();
  if (!arguments.peer && query_peers(*store).empty()) {
    trlmdb::log(Severity::warning, "this node has no peers to wait for");
    if (arguments.json) print_json({{"synced", true}, {"waiting", json::array()}});
    return;
  }
  json::object request{{"do", "wait"}};
  if (arguments.peer) request["peer"] = *arguments.peer;
  NodeRequests node(target, *store);
  const json::array waiting = node.ask(request, timeout).at("waiting").as_array();
  target.refresh_mount();
  if (arguments.json) print_json({{"synced", waiting.empty()}, {"waiting", waiting}});
  if (waiting.empty()) return;
  std::string message = "timed out after " + arguments.timeout;
  const json::object reply = node.ask({{"do", "peers"}}, timeout);
  for (const json::value& peer : reply.at("peers").as_array()) {
    if (std::ranges::find(waiting, peer.at("name")) != waiting.end()) {
      message += "\n  " + peer_as_text(peer.as_object());
    }
  }
  throw Error(ETIMEDOUT, message);
}

void invite(const Arguments& arguments) {
  const auto address = as_argument([&] { return replication::Address::parse(arguments.address); });
  const auto lifetime = as_argument([&] { return parse_duration(arguments.expires); });
  const Target target = Target::of_node(arguments.target);
  const auto store = target.open(true);
  const std::string config_path = target.config_path();
  const std::string settings_before = replication::ConfigEditor(config_path).text();
  const replication::Token token =
      replication::invite({store->location(), config_path}, address, arguments.name, lifetime);
  try {
    if (!reload_daemon(target)) {
      trlmdb::log(Severity::warning, "mount the store, or run `trlmdb replicate`, before the token is used");
    }
  } catch (const Error&) {
    // A port that is taken would otherwise stop the next mount as well.
    replace_file(resolved(config_path), settings_before);
    replication::withdraw({store->location(), config_path}, token);
    throw;
  }
  if (!arguments.json) return print_line(token.encode());
  print_json({{"token", token.encode()},
              {"node", printable(token.node)},
              {"address", address.text()},
              {"expires", utc_time(token.expires)}});
}

void join(const Arguments& arguments) {
  const std::string text = arguments.token == "-"
                               ? File(::dup(STDIN_FILENO), "standard input").read(max_token_input)
                               : arguments.token;
  const replication::Token token = replication::Token::decode(text);
  const Target target = Target::of_node(arguments.target);
  const auto store = target.open(true);
  replication::join({store->location(), target.config_path()}, token, arguments.name);
  const bool syncing = reload_daemon(target);
  if (arguments.json) {
    return print_json(
        {{"peer", printable(token.node)}, {"fingerprint", token.fingerprint}, {"syncing", syncing}});
  }
  print_line(fmt::format("paired with {}; {}", printable(token.node),
                         syncing ? "syncing has begun" : "syncing begins when the store is mounted"));
}

void peer_list(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  bool found = false;
  for (const json::value& peer : query_peers(*store)) {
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
  const auto store = target.open();
  {
    replication::ConfigEditor editor(target.config_path());
    if (!editor.config().peers().contains(arguments.name) &&
        (arguments.name.empty() || !original::is_peer(store->read(), arguments.name))) {
      throw Error(ENOENT, fmt::format("there is no peer named '{}'", printable(arguments.name)));
    }
    editor.remove_peer(arguments.name);
    editor.save();
  }
  reload_daemon(target);
  Writer writer = store->write();
  original::remove_peer(writer, arguments.name);
  writer.erase_row(Table::bookmarks, arguments.name);
  writer.commit();
}

}  // namespace trlmdb::tools::command
