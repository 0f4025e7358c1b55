#include "replication/members/pairing.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "replication/members/invitations.hpp"
#include "replication/members/join_call.hpp"

namespace trlmdb::tools::command {
namespace {

using replication::Token;

constexpr size_t max_token_input = 8192;
constexpr size_t max_names_shown = 20;

void list_invitations(const Arguments& arguments) {
  for (const auto& open : replication::invitations::list({Target::of_store(arguments.target).store})) {
    if (arguments.json) {
      print_json({{"id", open.id},
                  {"expires", utc_time(open.expires)},
                  {"read_only", open.read_only},
                  {"address", open.address.empty() ? json::value() : json::value(printable(open.address))}});
    } else {
      print_line(fmt::format("{}  until {}  {}{}", open.id, local_time(open.expires), printable(open.address),
                             open.read_only ? "  read-only" : ""));
    }
  }
}

void revoke_invitation(const Arguments& arguments, const std::string& id_or_token) {
  const std::string id = id_or_token.starts_with("trlmdb1-")
                             ? replication::invitations::id_of(Token::decode(id_or_token))
                             : id_or_token;
  if (!replication::invitations::revoke({Target::of_store(arguments.target).store}, id)) {
    throw Error(ENOENT, fmt::format("no open token has the id '{}'. `trlmdb invite --list` shows them",
                                    printable(id)));
  }
  if (arguments.json) print_json({{"revoked", id}});
}

// Both sides of a join that has not happened yet.
struct Prospect {
  const Token& token;
  uint64_t own_files = 0;
  std::vector<std::string> own_peers{};
  std::optional<replication::Preview> preview{};
  bool is_worth_telling = false;

  std::string as_text() const;
  json::object as_json() const;
};

std::string listed(const std::vector<std::string>& names) {
  std::string text;
  for (size_t i = 0; i < std::min(names.size(), max_names_shown); i++)
    text += (i > 0 ? ", " : "") + printable(names[i]);
  return names.size() > max_names_shown ? fmt::format("{} and {} more", text, names.size() - max_names_shown)
                                        : text;
}

std::string Prospect::as_text() const {
  const auto amount = [](const replication::Amount& of) {
    return fmt::format("{} ({})", plural(of.files, "file"), format_size(of.bytes));
  };
  const std::string others =
      preview ? listed(preview->members) : printable(token.node) + " and whoever it is paired with";
  std::string text = fmt::format("{} a cluster with {}.\n",
                                 token.read_only ? "This joins, read-only," : "This joins", others);
  if (preview) text += fmt::format("  this node gets {}, with their history\n", amount(preview->only_there));
  const std::string own = preview ? amount(preview->only_here) : plural(own_files, "file");
  text += token.read_only ? fmt::format("  {} that only this node has stay here, and go to nobody\n", own)
                          : fmt::format("  they get {} from this node, and all of its history\n", own);
  if (preview) {
    text += fmt::format(
        "  {} different content on the two sides; the later mtime wins, and both stay in history\n",
        preview->different == 1 ? "1 path has" : fmt::format("{} paths have", preview->different));
  } else {
    text += "  the inviter runs release 1, which cannot show its files beforehand\n";
  }
  if (!own_peers.empty() && !token.read_only) {
    text += fmt::format("  this node's peers become part of it, and share everything too: {}\n",
                        listed(own_peers));
  }
  return text;
}

json::object Prospect::as_json() const {
  const auto names = [](const std::vector<std::string>& all) {
    json::array list;
    for (const std::string& name : all) list.emplace_back(printable(name));
    return list;
  };
  const auto amount = [](const replication::Amount& of) {
    return json::object{{"files", of.files}, {"bytes", of.bytes}};
  };
  json::object report{{"peer", printable(token.node)},
                      {"fingerprint", token.fingerprint},
                      {"read_only", token.read_only},
                      {"own_peers", names(own_peers)},
                      {"members", nullptr},
                      {"receives", nullptr},
                      {"sends", nullptr},
                      {"differing", nullptr}};
  if (!preview) return report;
  report["members"] = names(preview->members);
  report["receives"] = amount(preview->only_there);
  report["sends"] = amount(token.read_only ? replication::Amount{} : preview->only_here);
  report["differing"] = preview->different;
  return report;
}

// It creates nothing, not even the store.
Prospect look_before_joining(const Arguments& arguments, const Target& target, const Token& token) {
  Prospect prospect{token};
  std::optional<replication::PreviewReader> reader;
  std::string name = arguments.name;
  bool knows_inviter = false;
  if (!name.empty()) replication::check_node_name(name);
  if (Store::exists(target.store)) {
    const auto store = target.open();
    const replication::Config config = load_config_if_any(target.config_path());
    const auto roster = replication::find_roster(*store, config);
    replication::check_may_join(config, roster ? &*roster : nullptr, token);
    if (!config.node.empty()) name = config.node;
    knows_inviter = roster && roster->view().knows(token.fingerprint);
    const Transaction txn = store->read();
    for (const auto& peer : stored_status(txn, config, roster ? &*roster : nullptr).peers) {
      if (peer.fingerprint != token.fingerprint) prospect.own_peers.push_back(peer.name);
    }
    prospect.own_files = txn.ledger().live_files;
    // Deleted files are shared too.
    if (!arguments.dry_run && txn.ledger().versions == 0 && prospect.own_peers.empty()) return prospect;
    reader.emplace(&txn);
  } else if (arguments.dry_run) {
    reader.emplace(nullptr);
  }
  prospect.is_worth_telling = reader.has_value();
  if (reader) prospect.preview = replication::ask_for_preview(token, std::move(*reader));
  if (!prospect.preview) return prospect;
  const std::vector<std::string>& members = prospect.preview->members;
  if (arguments.dry_run &&
      (name == token.node || (!knows_inviter && std::ranges::count(members, name) > 0))) {
    throw Error(EEXIST, fmt::format("the name '{}' is taken in that cluster", printable(name)));
  }
  if (token.read_only && !knows_inviter && prospect.preview->different > 0) {
    throw Error(EEXIST, fmt::format("this store has its own version of {} of the cluster's, which a "
                                    "read-only member could never give up. "
                                    "Join with a new store",
                                    plural(prospect.preview->different, "file")));
  }
  return prospect;
}

}  // namespace

void invite(const Arguments& arguments) {
  if (std::ranges::count(std::array{!arguments.address.empty(), arguments.list, arguments.revoke.has_value()},
                         true) != 1) {
    throw UsageError("one of --address, --list and --revoke is required. See trlmdb invite --help");
  }
  if (arguments.list) return list_invitations(arguments);
  if (arguments.revoke) return revoke_invitation(arguments, *arguments.revoke);
  const auto address = as_argument([&] { return replication::Address::parse(arguments.address); });
  const auto lifetime = as_argument([&] { return parse_duration(arguments.expires); });
  const Target target = Target::of_node(arguments.target);
  target.require_current_daemon();
  const auto store = target.open(true);
  const std::string config_path = target.config_path();
  const std::string settings_before = replication::ConfigEditor(config_path).text();
  const Token token =
      replication::invite({*store, config_path}, {address, arguments.name, lifetime, arguments.read_only});
  const std::string id = replication::invitations::id_of(token);
  try {
    if (!target.reload_daemon()) {
      trlmdb::log(Severity::warning, "mount the store, or run `trlmdb replicate`, before the token is used");
    }
  } catch (const Error&) {
    // A port that is taken would otherwise stop the next mount as well.
    replace_file(resolved(config_path), settings_before);
    replication::invitations::revoke(store->location(), id);
    throw;
  }
  if (!arguments.json) return print_line(token.encode());
  print_json({{"token", token.encode()},
              {"node", printable(token.node)},
              {"address", address.text()},
              {"expires", utc_time(token.expires)},
              {"id", id},
              {"read_only", token.read_only}});
}

void join(const Arguments& arguments) {
  const Token token =
      Token::decode(arguments.token == "-" ? standard_input().read(max_token_input) : arguments.token);
  const Target target = Target::of_node(arguments.target);
  if (!arguments.dry_run) target.require_current_daemon();
  const Prospect prospect = look_before_joining(arguments, target, token);
  if (arguments.dry_run) return arguments.json ? print_json(prospect.as_json()) : print(prospect.as_text());
  if (prospect.is_worth_telling) {
    std::string text = prospect.as_text();
    text.pop_back();
    print_error_line(text);
    if (!arguments.yes && ::isatty(STDERR_FILENO) != 0 &&
        !is_confirmed("Join?", arguments.token == "-" ? File("/dev/tty", O_RDONLY) : standard_input())) {
      throw Error(ECANCELED, "not joined. The token is still open");
    }
  }
  const auto store = target.open(true);
  replication::join({*store, target.config_path()}, token, arguments.name);
  const bool syncing = target.reload_daemon();
  if (arguments.json) {
    return print_json({{"peer", printable(token.node)},
                       {"fingerprint", token.fingerprint},
                       {"syncing", syncing},
                       {"read_only", token.read_only}});
  }
  print_line(fmt::format("paired with {}{}; {}", printable(token.node), token.read_only ? ", read-only" : "",
                         syncing ? "syncing has begun" : "syncing begins when the store is mounted"));
}

}  // namespace trlmdb::tools::command
