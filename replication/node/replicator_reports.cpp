// What a replicator tells the commands: how its peers stand, and when they are in step.
#include <fmt/core.h>

#include <algorithm>

#include "engine/base/text.hpp"
#include "replication/node/replicator.hpp"

namespace trlmdb::replication {
namespace {

constexpr Uptime least_roll_call_pause = std::chrono::milliseconds(500);

uint64_t copy_of(const Connection& connection) {
  return connection.native() != nullptr ? connection.native()->partner().copy.value_or(0) : 0;
}

}  // namespace

void Replicator::add_live_status(const Transaction& txn, const Connection& connection,
                                 PeerStatus& peer) const {
  peer.connected = peer.is_compared = true;
  peer.last_seen = home_.node.store.stamps().now();
  peer.bytes_sent += connection.bytes_sent;
  peer.bytes_received += connection.bytes_received;
  if (peer.address.empty() || peer.copy || connection.link().dialled)
    peer.address = connection.link().address;
  const NativeSession* const native = connection.native();
  if (native != nullptr) {
    if (const auto& ack = native->acknowledged(); ack && native->partner().takes) {
      peer.behind = distance(ack->position, txn.ledger().last_position) + ack->lacking;
    }
    peer.incoming = native->incoming().value_or(peer.incoming);
    peer.is_compared = native->incoming().has_value();
    peer.differs = native->differs();
  }
  // An error that is over stays in the log; here it would only alarm.
  if (native != nullptr && !native->trouble().empty()) {
    peer.last_error = native->trouble();
  } else if (peer.behind == 0 && peer.incoming == 0) {
    peer.last_error.clear();
  }
}

ClusterStatus Replicator::status() const {
  const Transaction txn = home_.node.store.read();
  ClusterStatus status = stored_status(txn, home_.config, home_.roster_if_any());
  for (PeerStatus& peer : std::exchange(status.peers, {})) {
    if (const auto memory = memories_.find(peer.name); memory != memories_.end()) {
      peer.last_error = memory->second.last_error;
      peer.clock_skew_ms = memory->second.clock_skew_ms;
      peer.last_seen = std::max(peer.last_seen, memory->second.last_seen);
      peer.bytes_sent = memory->second.bytes_sent;
      peer.bytes_received = memory->second.bytes_received;
    }
    // The latest connection to each process.
    std::map<std::optional<uint64_t>, const Connection*> copies;
    std::set<uint64_t> copy_ids;
    for (const Connection& connection : connections_) {
      if (!connection.is_with(peer.name)) continue;
      copies[connection.instance()] = &connection;
      copy_ids.insert(copy_of(connection));
    }
    if (copies.empty()) status.peers.push_back(peer);
    for (const auto& [instance, connection] : copies) {
      PeerStatus& entry = status.peers.emplace_back(peer);
      // Disk images share even the copy's id.
      if (copies.size() > 1)
        entry.copy = copy_ids.size() == copies.size() ? copy_of(*connection) : instance.value_or(0);
      add_live_status(txn, *connection, entry);
      peer.bytes_sent = peer.bytes_received = 0;
    }
  }
  if (home_.doubts_members && doubting_since_) {
    status.problems.emplace_back(
        "this store may be an older state, so the node exchanges no files until the members have had a "
        "moment to "
        "tell it of removals");
  }
  return status;
}

std::map<std::string, Replicator::Wait::Peer> Replicator::peers_in(const WaitScope& scope) const {
  std::map<std::string, Wait::Peer> peers;
  for (const std::string& name : paired_names(home_.config, home_.roster_if_any())) peers[name] = {scope.all};
  if (home_.roster && (scope.all || scope.peer || peers.empty())) {
    for (const auto& [key, member] : home_.roster->view().members())
      peers.emplace(member.name, Wait::Peer{true});
  }
  if (scope.peer) std::erase_if(peers, [&](const auto& entry) { return entry.first != *scope.peer; });
  return peers;
}

Replicator::Wait Replicator::start_wait(const WaitScope& scope) {
  Wait wait{start_sync(home_.node), scope, peers_in(scope)};
  if (scope.peer && wait.peers.empty())
    throw Error(ENOENT, fmt::format("there is no peer named '{}'", printable(*scope.peer)));
  return wait;
}

void Replicator::follow_membership(Wait& wait) const {
  std::map<std::string, Wait::Peer> present = peers_in(wait.scope);
  if (present.empty() && !wait.peers.empty()) {
    throw Error(ENOENT,
                fmt::format("'{}' is no longer a peer of this node", printable(wait.peers.begin()->first)));
  }
  std::erase_if(wait.peers, [&](const auto& entry) { return !present.contains(entry.first); });
  wait.peers.merge(present);
}

std::vector<std::string> Replicator::still_waiting(Wait& wait) {
  follow_membership(wait);
  std::map<std::string, std::map<uint64_t, bool>> connected;
  for (const Connection& connection : connections_) {
    if (connection.session() == nullptr) continue;
    bool& has_reached =
        connected[connection.standing().name].emplace(copy_of(connection), true).first->second;
    has_reached &= connection.session()->has_reached(wait.goal);
  }
  for (const Fingerprint& key : std::exchange(*wait.answers, {})) {
    const Member* const member = home_.roster.value().view().find(key);
    const auto peer = member != nullptr ? wait.peers.find(member->name) : wait.peers.end();
    if (peer != wait.peers.end() && peer->second.may_be_relayed) peer->second.has_reached = true;
  }

  std::vector<std::string> waiting;
  bool needs_roll_call = false;
  for (auto& [name, peer] : wait.peers) {
    // Links between members come and go. A single copy that has dropped out can answer by another way.
    if (peer.may_be_relayed && peer.copies.size() == 1 && connected[name].empty()) peer.copies.clear();
    for (const auto& [copy, has_reached] : connected[name]) {
      peer.copies[copy] |= has_reached;
      peer.has_reached |= has_reached;
    }
    if (peer.has_reached && std::ranges::all_of(peer.copies, [](const auto& copy) { return copy.second; }))
      continue;
    waiting.push_back(name);
    needs_roll_call |= peer.may_be_relayed && connected[name].empty();
  }
  if (const Uptime now = home_.node.clock(); needs_roll_call && home_.roster && now >= wait.next_roll_call) {
    roll_call_.call(wait.answers);
    wait.next_roll_call = now + std::max(least_roll_call_pause, (now - wait.goal.asked_at) / 4);
  }
  return waiting;
}

}  // namespace trlmdb::replication
