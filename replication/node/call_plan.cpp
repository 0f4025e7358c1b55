#include "replication/node/call_plan.hpp"

#include <algorithm>

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr size_t largest_full_mesh = 8;  // Other members.
constexpr size_t neighbours_without_partners = 3;
constexpr Uptime wait_for_partner = 10s;
// In a ring, a member that cannot be reached is tried for a while, and then left alone for longer.
constexpr Uptime trying_time = 6s;
constexpr Uptime retry_period = 60s;

void add_calls_to(const Member& member, std::set<Call>& calls) {
  for (const Address& address : member.addresses) {
    if (!calls.contains({{member.name, address}, true, true})) calls.insert({{member.name, address}, true});
  }
}

}  // namespace

std::set<Call> CallPlan::plan(std::list<Connection>& connections) {
  Connected connected;
  for (Connection& connection : connections) {
    if (connection.session() == nullptr) continue;
    connected.emplace(connection.standing().name, &connection);
    missed_since_.erase(connection.standing().name);
    failing_since_.erase(connection.standing().name);
  }
  std::set<Call> calls;
  add_configured(connected, calls);
  if (home_.roster) add_missing_partners(connected, calls);
  if (home_.roster && home_.config.introductions) add_neighbours(connected, calls);
  return calls;
}

// A copy of the peer's store that has called in does not stand for the one at this address.
void CallPlan::add_configured(const Connected& connected, std::set<Call>& calls) const {
  for (const Dial& dial : home_.config.connect) {
    const auto trusted = home_.config.trust.find(dial.node);
    const bool with_tls = trusted != home_.config.trust.end();
    if (dial.node == home_.config.node ||
        (with_tls && home_.roster && is_dismissed(*home_.roster, trusted->second))) {
      continue;
    }
    const auto answerer = answered_by_.find({dial.node, dial.address.text()});
    const auto [first, last] = connected.equal_range(dial.node);
    const bool is_there = std::any_of(first, last, [&](const auto& entry) {
      const std::optional<uint64_t>& instance = entry.second->instance();
      return !instance || (answerer != answered_by_.end() && instance == answerer->second);
    });
    if (!is_there) calls.insert({dial, with_tls, true});
  }
}

void CallPlan::add_missing_partners(const Connected& connected, std::set<Call>& calls) {
  const Uptime now = home_.node.clock();
  for (const auto& [key, member] : home_.roster->view().members()) {
    if (!member.paired || connected.contains(member.name)) continue;
    if (now - missed_since_.emplace(member.name, now).first->second >= wait_for_partner)
      add_calls_to(member, calls);
  }
}

void CallPlan::add_neighbours(const Connected& connected, std::set<Call>& calls) {
  const Membership& view = home_.roster->view();
  const auto& members = view.members();
  const bool is_small = members.size() <= largest_full_mesh;
  const bool has_partner = std::ranges::any_of(connected, [](const auto& entry) {
    return entry.second->standing().paired && entry.second->standing().gives;
  });
  size_t places = is_small ? members.size() : has_partner ? 1 : neighbours_without_partners;
  std::set<std::string> chosen;
  bool are_all_connected = true;
  auto next = members.upper_bound(home_.roster->self());
  for (size_t seen = 0; seen < members.size() && places > 0; seen++, ++next) {
    if (next == members.end()) next = members.begin();
    const Member& member = next->second;
    // A read-only member passes nothing on.
    if (member.paired || !member.introduced || (member.read_only && (!is_small || view.is_read_only())))
      continue;
    const bool is_connected = connected.contains(member.name);
    const auto failing = failing_since_.find(member.name);
    if (!is_connected && (is_small || failing == failing_since_.end() ||
                          (home_.node.clock() - failing->second) % retry_period < trying_time)) {
      add_calls_to(member, calls);
    }
    if (!is_connected && (failing != failing_since_.end() || member.addresses.empty())) continue;
    are_all_connected &= is_connected;
    chosen.insert(member.name);
    places--;
  }
  if (is_small || !are_all_connected) return;
  for (const auto& [name, connection] : connected) {
    if (connection->link().dialled && !connection->standing().paired && !chosen.contains(name))
      connection->close({});
  }
}

void CallPlan::note_answer(const Connection& connection) {
  if (connection.link().dialled && connection.instance()) {
    answered_by_[{*connection.link().dialled, connection.link().address}] = *connection.instance();
  }
}

void CallPlan::note_failure(const std::string& peer) {
  failing_since_.emplace(peer, home_.node.clock());
}

}  // namespace trlmdb::replication
