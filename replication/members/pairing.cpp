#include "replication/members/pairing.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>

#include "engine/base/text.hpp"
#include "replication/members/identity.hpp"
#include "replication/members/join_call.hpp"

namespace trlmdb::replication {
namespace {

constexpr std::string_view invitation_prefix = "invitation-";

// The store keeps only a hash of each secret, as the name of a file that holds the expiry.
std::string invitation_file(const StoreLocation& store, std::string_view secret) {
  return store.side_file(std::string(invitation_prefix) + to_hex(view(digest(0, secret))));
}

bool is_valid_invitation(const std::string& path) {
  const auto file = File::open_existing(path, O_RDONLY);
  return file && Instant::now().ticks < parse_number(file->read(32)).value_or(0);
}

void remove_expired_invitations(const StoreLocation& store) {
  for (const auto& entry : std::filesystem::directory_iterator(store.path)) {
    if (entry.path().filename().native().starts_with(invitation_prefix) &&
        !is_valid_invitation(entry.path())) {
      std::filesystem::remove(entry.path());
    }
  }
}

// Hosts often share a name, and one host may hold several stores.
std::string made_up_name() {
  std::array<char, 64> host{};
  ::gethostname(host.data(), host.size() - 1);
  const std::string_view name = host.data();
  return fmt::format("{}-{}", name.substr(0, name.find('.')), to_hex(random_bytes(2)));
}

std::string ensure_name(ConfigEditor& editor, std::string_view wanted) {
  const std::string& current = editor.config().node;
  if (!current.empty() && !wanted.empty() && current != wanted) {
    throw Error(EINVAL, fmt::format("this node is already named '{}'", printable(current)));
  }
  if (!current.empty()) return current;
  std::string name = wanted.empty() ? made_up_name() : std::string(wanted);
  check_node_name(name);
  editor.add("node", name);
  return name;
}

bool is_loopback(const std::string& host) {
  return host == "localhost" || host == "::1" || host.starts_with("127.");
}

}  // namespace

Token invite(const NodeFiles& files, const Address& address, std::string_view node,
             std::chrono::milliseconds lifetime) {
  ConfigEditor editor(files.config);
  Token token{ensure_name(editor, node), address, Identity(files.store).fingerprint(),
              random_bytes(Token::secret_size), Instant::now().plus_ms(lifetime.count())};
  // A port that is set already stays: the address may be that of a forwarder.
  if (!editor.config().port) editor.add("port", std::to_string(address.port));
  if (editor.config().listen.empty() && address.host != "localhost" && address.host != "127.0.0.1" &&
      address.host != "::1") {
    editor.add("listen", is_loopback(address.host) ? address.host : "::");
  }
  editor.save();
  remove_expired_invitations(files.store);
  replace_file(invitation_file(files.store, token.secret), std::to_string(token.expires.ticks));
  return token;
}

void withdraw(const NodeFiles& files, const Token& token) {
  std::filesystem::remove(invitation_file(files.store, token.secret));
}

void admit(const NodeFiles& files, std::string_view secret, const std::string& node,
           const std::string& fingerprint) {
  const std::string invitation = invitation_file(files.store, secret);
  if (!is_valid_invitation(invitation)) {
    throw Error(EACCES, "the token has been used or has expired. Make a new one with `trlmdb invite`");
  }
  ConfigEditor editor(files.config);
  const auto known = editor.config().trust.find(node);
  if (node == editor.config().node ||
      (known != editor.config().trust.end() && known->second != fingerprint)) {
    throw Error(
        EACCES,
        fmt::format("the name '{}' is taken. Give the joining node another in its `node =` line, or run "
                    "`trlmdb peer remove` for the old one",
                    printable(node)));
  }
  if (::unlink(invitation.c_str()) != 0) throw_errno("cannot use up", invitation);
  sync_folder(files.store.path);
  if (known == editor.config().trust.end()) editor.add_for_peer("trust", node, fingerprint);
  editor.save();
}

void join(const NodeFiles& files, const Token& token, std::string_view node) {
  const Identity identity(files.store);
  std::string name;
  {
    ConfigEditor editor(files.config);
    name = ensure_name(editor, node);
    if (name == token.node) {
      throw Error(
          EINVAL,
          fmt::format(
              "this node and the inviter are both named '{}'. If this store is a copy, make it a node of "
              "its own with: rm {} {}",
              printable(name), printable(files.config), printable(files.store.side_file("node.key"))));
    }
    if (const auto known = editor.config().trust.find(token.node);
        known != editor.config().trust.end() && known->second != token.fingerprint) {
      throw Error(EEXIST, fmt::format("this node has another peer named '{}'. If the inviter replaces it, "
                                      "first run `trlmdb peer remove`",
                                      printable(token.node)));
    }
    editor.save();
  }
  // The lock is not held here: an inviter on this machine may keep its file in the same folder.
  call_inviter(identity, token, name);
  ConfigEditor editor(files.config);
  editor.remove_peer(token.node);
  editor.add_for_peer("trust", token.node, token.fingerprint);
  editor.add_for_peer("connect", token.node, token.address.text());
  editor.save();
}

}  // namespace trlmdb::replication
