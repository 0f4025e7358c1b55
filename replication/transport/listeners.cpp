#include "replication/transport/listeners.hpp"

#include <fmt/core.h>
#include <ifaddrs.h>
#include <net/if.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "replication/roster/record.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr auto listening_retry_interval = 1s;
constexpr auto wait_for_a_name = 100ms;  // Enough for /etc/hosts.

bool covers(const Tcp::endpoint& open, const Tcp::endpoint& wanted) {
  const asio::ip::address address = open.address();
  return open == wanted || (open.port() == wanted.port() && address.is_unspecified() &&
                            (address.is_v6() || wanted.address().is_v4()));
}

// IPv4 first. Those that mean nothing on another machine are left out, unless there are no others.
std::vector<asio::ip::address> own_addresses(bool with_v6) {
  std::vector<asio::ip::address> addresses;
  ifaddrs* first = nullptr;
  if (::getifaddrs(&first) != 0) first = nullptr;
  for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
    const int family = entry->ifa_addr != nullptr ? entry->ifa_addr->sa_family : AF_UNSPEC;
    if ((entry->ifa_flags & IFF_UP) == 0 || (family != AF_INET && (family != AF_INET6 || !with_v6))) continue;
    Tcp::endpoint endpoint;
    std::memcpy(endpoint.data(), entry->ifa_addr,
                family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6));
    const asio::ip::address address = endpoint.address();
    if (!address.is_loopback() && !(address.is_v6() && address.to_v6().is_link_local()))
      addresses.push_back(address);
  }
  ::freeifaddrs(first);
  if (addresses.empty()) addresses.emplace_back(asio::ip::address_v4::loopback());
  std::sort(addresses.begin(), addresses.end());
  return addresses;
}

}  // namespace

std::vector<Listeners::Wish> Listeners::wishes_of(const Config& config) {
  std::vector<std::string> hosts = config.listen;
  // Those for every address come first, and then stand for the rest.
  std::ranges::stable_sort(hosts, {}, [](const std::string& host) {
    return host == "::" ? 0 : host == "0.0.0.0" ? 1 : 2;
  });
  std::vector<Wish> wishes;
  const auto add = [&](uint16_t port, Need need) {
    for (const std::string& host : hosts) wishes.push_back({{host, port}, For::anyone, need});
    if (!hosts.empty()) return;
    wishes.push_back({{"127.0.0.1", port}, For::anyone, need});
    wishes.push_back({{"::1", port}, For::anyone, Need::may});
  };
  if (config.port) add(*config.port, Need::must);
  for (const uint16_t port : config.extra_ports) add(port, Need::should);
  if (config.member_address && config.introductions)
    wishes.push_back({*config.member_address, For::members, Need::should});
  return wishes;
}

void Listeners::follow(const Config& config) {
  const std::vector<Wish> wishes = wishes_of(config);
  if (wishes == wishes_) return;
  try {
    open_all(wishes);
  } catch (const Error&) {
    open_all(wishes_);
    throw;
  }
  wishes_ = wishes;
}

void Listeners::open_all(const std::vector<Wish>& wishes) {
  for (const auto& port : std::exchange(ports_, {})) port->acceptor.close();
  pending_.clear();
  for (const Wish& wish : wishes) {
    Pending& pending = pending_.emplace_back();
    pending.wish = wish;
    if (try_to_open(pending, wait_for_a_name)) pending_.pop_back();
  }
  // From here on there is nobody to refuse.
  for (Pending& pending : pending_) pending.wish.need = Need::should;
}

bool Listeners::try_to_open(Pending& pending, std::chrono::milliseconds patience) {
  const Wish& wish = pending.wish;
  if (!pending.lookup) pending.lookup.emplace(wish.address);
  const std::optional<Lookup::Result> found = pending.lookup->result(patience);
  if (found) pending.lookup.reset();
  std::string reason = found ? found->error : "its name has not been found yet";
  bool is_open = false;
  for (const Tcp::endpoint& endpoint : found.value_or(Lookup::Result{}).endpoints) {
    ErrorCode error = open(endpoint, wish);
    // Members learn of any port, so another will do while that one is taken.
    if (error == asio::error::address_in_use && wish.callers == For::members)
      error = open({endpoint.address(), 0}, wish);
    is_open |= !error;
    if (is_open) continue;
    const bool is_taken = error == asio::error::address_in_use;
    reason = is_taken ? "the port is taken. Stop what uses it, or set another `port` in the configuration"
                      : error.message();
    if (wish.need == Need::must && (is_taken || error == asio::error::access_denied)) {
      throw Error(error.value(), fmt::format("cannot listen on {}: {}", wish.address.text(), reason));
    }
  }
  if (is_open || wish.need == Need::may) return true;
  const bool is_first = pending.problem.empty();
  pending.problem = fmt::format("cannot listen on {} yet: {}", wish.address.text(), reason);
  if (is_first) log(Severity::warning, pending.problem);
  return false;
}

ErrorCode Listeners::open(Tcp::endpoint endpoint, const Wish& wish) {
  if (std::ranges::any_of(ports_, [&](const auto& port) { return covers(port->endpoint, endpoint); }))
    return {};
  Tcp::acceptor acceptor(io_);
  ErrorCode error;
  const bool is_everywhere = endpoint.address() == asio::ip::address_v6::any();
  acceptor.open(endpoint.protocol(), error);
  if (error && is_everywhere) return open({asio::ip::address_v4::any(), endpoint.port()}, wish);
  if (!error && is_everywhere) acceptor.set_option(asio::ip::v6_only(false), error);
  if (!error) acceptor.set_option(Tcp::acceptor::reuse_address(true), error);
  if (!error) acceptor.bind(endpoint, error);
  if (!error) acceptor.listen(Tcp::acceptor::max_listen_connections, error);
  if (!error) endpoint = acceptor.local_endpoint(error);
  if (!error) accept(ports_.emplace_back(std::make_shared<Port>(Port{std::move(acceptor), endpoint, wish})));
  return error;
}

// After a failure, such as running out of descriptors, the next tick tries again.
void Listeners::accept(const std::shared_ptr<Port>& port) {
  if (!port->acceptor.is_open() || std::exchange(port->accepting, true)) return;
  port->acceptor.async_accept([this, port](const ErrorCode& error, Tcp::socket accepted) {
    port->accepting = false;
    if (error) return;
    accept(port);
    on_caller_(std::move(accepted), port->wish.callers);
  });
}

void Listeners::tick() {
  for (const auto& port : ports_) accept(port);
  const auto now = std::chrono::steady_clock::now();
  if (pending_.empty() || now < next_try_) return;
  next_try_ = now + listening_retry_interval;
  pending_.remove_if([&](Pending& pending) { return try_to_open(pending, {}); });
}

// One port for each address is enough.
std::vector<Address> Listeners::addresses() const {
  std::vector<Address> addresses;
  for (const For callers : {For::anyone, For::members}) {
    for (const auto& port : ports_) {
      if (port->wish.callers != callers || port->wish.need == Need::may) continue;
      const asio::ip::address bound = port->endpoint.address();
      for (const auto& address : bound.is_unspecified() ? own_addresses(bound.is_v6()) : std::vector{bound}) {
        const std::string host = address.to_string();
        if (addresses.size() < max_addresses / 2 &&
            std::ranges::count(addresses, host, &Address::host) == 0) {
          addresses.push_back({host, port->endpoint.port()});
        }
      }
    }
  }
  return addresses;
}

std::vector<std::string> Listeners::problems() const {
  std::vector<std::string> problems;
  for (const Pending& pending : pending_) problems.push_back(pending.problem);
  return problems;
}

}  // namespace trlmdb::replication
