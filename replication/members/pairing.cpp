#include "replication/members/pairing.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/original.hpp"
#include "replication/members/invitations.hpp"
#include "replication/members/join_call.hpp"
#include "replication/members/ports.hpp"
#include "replication/node/peer_status.hpp"

namespace trlmdb::replication {
namespace {

// Hosts often share a name, and one host may hold several stores.
std::string made_up_name() {
  std::array<char, 64> host{};
  ::gethostname(host.data(), host.size() - 1);
  const std::string_view name = host.data();
  return fmt::format("{}-{}", name.substr(0, name.find('.')), to_hex(random_bytes(2)));
}

// A configuration without a name is new, though the store may have been a node before, as a backup has.
std::string ensure_name(ConfigEditor& editor, Store& store, std::string_view wanted) {
  const std::string& current = editor.config().node;
  if (!current.empty() && !wanted.empty() && current != wanted) {
    throw Error(EINVAL, fmt::format("this node is already named '{}'", printable(current)));
  }
  if (!current.empty()) return current;
  std::string name = wanted.empty() ? made_up_name() : std::string(wanted);
  check_node_name(name);
  editor.add("node", name);
  std::optional<Roster> roster = find_roster(store, editor.config());
  if (const Record* const was =
          roster ? roster->find(Record::Kind::profile, roster->self(), roster->self()) : nullptr) {
    roster->note_new_configuration();
    log(Severity::warning, fmt::format("this store has the key and the pairings of '{}', and counts as a "
                                       "copy of it. For a node of its own, "
                                       "remove node.key and trlmdb.conf, and pair again",
                                       printable(was->name)));
  }
  return name;
}

const Roster* if_any(const std::optional<Roster>& roster) {
  return roster ? &*roster : nullptr;
}

// The key that goes by the name on this node, or that did.
std::optional<Fingerprint> key_of(const Config& config, const Roster* roster, const std::string& name) {
  if (const Member* const member = roster != nullptr ? roster->view().find_by_name(name) : nullptr) {
    return member->fingerprint;
  }
  const auto trusted = config.trust.find(name);
  return trusted != config.trust.end() ? std::optional(trusted->second) : std::nullopt;
}

bool is_name_taken(const Config& config, const Roster* roster, const std::string& name,
                   const Fingerprint& key) {
  const auto known = key_of(config, roster, name);
  return known && *known != key && (roster == nullptr || !is_dismissed(*roster, *known));
}

void require_right_to_decide(const Roster* roster, std::string_view action) {
  if (roster != nullptr && roster->view().is_read_only()) {
    throw Error(EACCES, fmt::format("a read-only member cannot {}", action));
  }
  if (roster != nullptr && roster->view().expeller_of(roster->self())) {
    throw Error(EACCES, fmt::format("a node that was expelled cannot {}", action));
  }
}

void forget_progress(Store& store, const std::string& name) {
  Writer writer = store.write();
  original::remove_peer(writer, name);
  writer.erase_row(Table::bookmarks, name);
  arrivals::forget_copies(writer, name);
  forgotten::stop_keeping_deletes_for(writer, name);
  writer.commit();
}

}  // namespace

std::optional<Roster> find_roster(Store& store, const Config& config) {
  const auto key = find_signing_key(store.current_location());
  return key ? std::make_optional<Roster>(store, *key, config) : std::nullopt;
}

Token invite(const NodeFiles& files, const InvitationTerms& terms) {
  ConfigEditor editor(files.config);
  require_right_to_decide(if_any(find_roster(files.store, editor.config())), "invite");
  Token token{ensure_name(editor, files.store, terms.node),   terms.address,
              Identity(files.store.location()).fingerprint(), random_bytes(Token::secret_size),
              Instant::now().plus_ms(terms.lifetime.count()), terms.read_only};
  open_for_joiners(editor, terms.address);
  editor.save();
  invitations::add(files.store.location(), token);
  return token;
}

bool admit(const NodeFiles& files, Roster* roster, std::string_view secret, const std::string& node,
           const Fingerprint& key) {
  const StoreLocation location = files.store.current_location();
  const Invitation invitation = invitations::find(location, secret);
  require_right_to_decide(roster, "invite");
  ConfigEditor editor(files.config);
  if (node == editor.config().node || is_name_taken(editor.config(), roster, node, key)) {
    throw Error(
        EACCES,
        fmt::format("the name '{}' is taken. Give the joining node another in its `node =` line, or run "
                    "`trlmdb peer expel` for the old one",
                    printable(node)));
  }
  if (roster != nullptr && roster->view().expeller_of(key)) {
    throw Error(EACCES, "this node's key was expelled. Remove its node.key and trlmdb.conf, and join again");
  }
  if (roster != nullptr && roster->view().find(key) == nullptr &&
      roster->view().members().size() + 1 >= max_members) {
    throw Error(EACCES, fmt::format("the cluster has {} members, which is the limit", max_members));
  }
  if (!invitations::revoke(location, invitation.id)) invitations::find(location, secret);
  const bool is_same_node = key_of(editor.config(), nullptr, node) == key;
  editor.remove_peer(node);
  editor.add_for_peer("trust", node, key);
  for (const Dial& dial : editor.config().connect) {
    if (is_same_node && dial.node == node) editor.add_for_peer("connect", node, dial.address.text());
  }
  if (invitation.read_only) editor.add_for_peer("read_only", node);
  editor.save();
  if (roster != nullptr && key != roster->self())
    roster->pair(key, node, invitation.read_only ? Tie::reader : Tie::writer);
  return invitation.read_only;
}

void check_may_join(const Config& config, const Roster* roster, const Token& token) {
  if (is_name_taken(config, roster, token.node, token.fingerprint)) {
    throw Error(EEXIST, fmt::format("this node has another peer named '{}'. If the inviter replaces it, "
                                    "first run `trlmdb peer remove`",
                                    printable(token.node)));
  }
  if (roster == nullptr) return;
  const Membership& view = roster->view();
  if (view.expeller_of(token.fingerprint))
    throw Error(EACCES, "the inviter was expelled from this node's cluster");
  if (view.expeller_of(roster->self())) {
    throw Error(EACCES, "this node's key was expelled. Remove its node.key and trlmdb.conf, and join again");
  }
  if (view.is_read_only() && view.find(token.fingerprint) == nullptr)
    require_right_to_decide(roster, "join another cluster");
  std::set<std::string> others = paired_names(config, roster);
  others.erase(token.node);
  if (token.read_only && !others.empty() && !view.is_read_only()) {
    throw Error(
        EINVAL,
        fmt::format("the token is read-only, but this node is paired with '{}', which could write to it. "
                    "First run `trlmdb peer remove`",
                    printable(*others.begin())));
  }
}

void join(const NodeFiles& files, const Token& token, std::string_view node) {
  const Identity identity(files.store.location());
  std::string name;
  bool was_nameless = false;
  {
    ConfigEditor editor(files.config);
    was_nameless = editor.config().node.empty() && !editor.config().replicates();
    name = ensure_name(editor, files.store, node);
    if (name == token.node) {
      throw Error(
          EINVAL,
          fmt::format(
              "this node and the inviter are both named '{}'. If this store is a copy, make it a node of "
              "its own with: rm {} {}",
              printable(name), printable(files.config),
              printable(files.store.location().side_file("node.key"))));
    }
    check_may_join(editor.config(), if_any(find_roster(files.store, editor.config())), token);
    editor.save();
  }
  // The lock is not held here: an inviter on this machine may keep its file in the same folder.
  Welcome welcome{};
  try {
    welcome = ask_to_join(identity, token, name);
  } catch (const Error& error) {
    // It may have been refused for its name, and must be free to try another.
    if (!was_nameless || error.code() != EACCES) throw;
    ConfigEditor editor(files.config);
    editor.remove("node");
    editor.save();
    throw;
  }
  ConfigEditor editor(files.config);
  editor.remove_peer(token.node);
  editor.add_for_peer("trust", token.node, token.fingerprint);
  editor.add_for_peer("connect", token.node, token.address.text());
  open_for_members(editor, welcome.over_loopback);
  editor.save();
  std::optional<Roster> roster = find_roster(files.store, editor.config());
  if (!roster || token.fingerprint == roster->self()) return;
  roster->pair(token.fingerprint, token.node, Tie::writer, {token.address});
  roster->follow(editor.config());
  roster->take(welcome.records, Roster::From::anyone);
}

void remove_peer(const NodeFiles& files, const std::string& name) {
  ConfigEditor editor(files.config);
  std::optional<Roster> roster = find_roster(files.store, editor.config());
  const Member* const member = roster ? roster->view().find_by_name(name) : nullptr;
  const bool has_lines = editor.config().peers().contains(name);
  if (!has_lines && member != nullptr && !member->paired) {
    throw Error(
        ENOENT,
        fmt::format(
            "'{}' is a member, but not paired with this node. `trlmdb peer expel` cuts it off from all",
            printable(name)));
  }
  if (!has_lines && member == nullptr && (name.empty() || !original::is_peer(files.store.read(), name))) {
    throw Error(ENOENT, fmt::format("there is no peer named '{}'", printable(name)));
  }
  const std::optional<Fingerprint> key = key_of(editor.config(), if_any(roster), name);
  if (roster && key) roster->follow(editor.config());
  editor.remove_peer(name);
  editor.save();
  const auto has_the_key = [&](const auto& line) { return line.second == key; };
  if (const auto twin = std::ranges::find_if(editor.config().trust, has_the_key);
      twin != editor.config().trust.end()) {
    log(Severity::warning, fmt::format("'{}' has the same key as '{}', so it could come back under that "
                                       "name. Only removing both keeps it out",
                                       printable(name), printable(twin->first)));
  } else if (roster && key) {
    roster->unpair(*key);
    roster->follow(editor.config());
  }
  forget_progress(files.store, name);
}

std::vector<std::string> expel_member(const NodeFiles& files, const std::string& name) {
  ConfigEditor editor(files.config);
  std::optional<Roster> roster = find_roster(files.store, editor.config());
  require_right_to_decide(if_any(roster), "expel");
  const std::optional<Fingerprint> key = key_of(editor.config(), if_any(roster), name);
  if (name == editor.config().node || (roster && key == roster->self())) {
    throw Error(EINVAL, "a node cannot expel itself. Run this on another member");
  }
  if (!roster || !key) {
    throw Error(ENOENT, fmt::format("there is no member named '{}'{}", printable(name),
                                    editor.config().peers().contains(name)
                                        ? ". It has no key, so `trlmdb peer remove` it on each of its peers"
                                        : ""));
  }
  roster->follow(editor.config());
  std::vector<std::string> kept = roster->expel(*key, name);
  const Record* const own = roster->find(Record::Kind::profile, roster->self(), roster->self());
  const auto is_in_reach = [&](const auto& entry) {
    const Member& member = entry.second;
    return member.paired || (editor.config().introductions && member.introduced &&
                             (!member.addresses.empty() || (own != nullptr && !own->addresses.empty())));
  };
  if (const auto& members = roster->view().members();
      !members.empty() && std::ranges::none_of(members, is_in_reach)) {
    log(Severity::warning,
        "this node has no way left to reach the other members. Pair it with one, so that they hear of this");
  }
  if (editor.config().peers().contains(name)) {
    editor.remove_peer(name);
    editor.save();
  }
  forget_progress(files.store, name);
  return kept;
}

}  // namespace trlmdb::replication
