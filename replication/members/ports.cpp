#include "replication/members/ports.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>

#include "engine/base/log.hpp"

namespace trlmdb::replication {
namespace {

// Below those that the kernel hands to outgoing connections.
constexpr uint16_t first_member_port = 30000;
constexpr uint16_t member_port_count = 2768;
constexpr int max_port_probes = 100;

bool is_loopback(const std::string& host) {
  return host == "localhost" || host == "::1" || host.starts_with("127.");
}

bool can_listen_on(uint16_t port) {
  const File probe(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "a socket");
  const int on = 1;
  ::setsockopt(probe.fd(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_ANY)}, {}};
  return ::bind(probe.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

void listen_at(ConfigEditor& editor, const std::string& host) {
  const std::vector<std::string>& hosts = editor.config().listen;
  if (!is_loopback(host)) {
    if (std::ranges::all_of(hosts, is_loopback)) editor.add("listen", "::");
    return;
  }
  const bool is_default = host == "localhost" || host == "127.0.0.1" || host == "::1";
  const auto covers_it = [&](const std::string& other) { return other == host || other == "::"; };
  if (hosts.empty() ? is_default : std::ranges::any_of(hosts, covers_it)) return;
  if (hosts.empty() && editor.config().port) editor.add("listen", "localhost");
  editor.add("listen", host);
}

}  // namespace

void open_for_joiners(ConfigEditor& editor, const Address& address) {
  const Config& config = editor.config();
  if (!config.port) {
    editor.add("port", std::to_string(address.port));
  } else if (config.port != address.port && !config.extra_ports.contains(address.port)) {
    if (can_listen_on(address.port)) {
      editor.add("extra_port", std::to_string(address.port));
    } else {
      log(Severity::warning,
          fmt::format("port {} cannot be opened here, so the token works only if it is forwarded to port {}",
                      address.port, *config.port));
    }
  }
  listen_at(editor, address.host);
}

void open_for_members(ConfigEditor& editor, bool over_loopback) {
  const std::optional<Address>& present = editor.config().member_address;
  if (!editor.config().introductions || (present && (over_loopback || !is_loopback(present->host)))) return;
  Address address{over_loopback ? "127.0.0.1" : "::", present ? present->port : uint16_t{0}};
  for (int probes = 0; !present && probes < max_port_probes; probes++) {
    address.port = static_cast<uint16_t>(first_member_port + random_number() % member_port_count);
    if (can_listen_on(address.port)) break;
  }
  editor.remove("member_address");
  editor.add("member_address", address.text());
}

}  // namespace trlmdb::replication
