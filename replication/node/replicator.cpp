#include "replication/node/replicator.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/original.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr Uptime longest_normal_pause = 3s;
constexpr Uptime stranger_log_interval = 1s;
constexpr size_t max_connections_per_peer = 4;  // Copies of a store share a name.
constexpr size_t max_counted_debts = 100'000;

bool is_with(const Connection& connection, const std::string& peer) {
  return connection.session() != nullptr && connection.claimed_name() == peer;
}

uint64_t distance(Position from, Position to) {
  return to.number - std::min(from, to).number;
}

}  // namespace

std::vector<PeerStatus> stored_peer_status(const Transaction& txn, const Config& config) {
  std::vector<PeerStatus> peers;
  for (const std::string& name : config.peers()) {
    PeerStatus& peer = peers.emplace_back(PeerStatus{.name = name, .original = original::is_peer(txn, name)});
    peer.behind = peer.original
                      ? original::owed(txn, name, {}, max_counted_debts).size()
                      : distance(arrivals::peer_marks(txn, name).acknowledged, txn.ledger().last_position);
    if (peer.original) peer.unsent = txn.ledger().beyond_original;
    if (const auto trusted = config.trust.find(name); trusted != config.trust.end()) {
      peer.fingerprint = trusted->second;
    }
    if (const auto dial = std::ranges::find(config.connect, name, &Dial::node);
        dial != config.connect.end()) {
      peer.address = dial->address.text();
    }
  }
  return peers;
}

Replicator::Replicator(Store& store, Config config, std::function<Uptime()> clock,
                       std::function<uint64_t()> random, Admission admit)
    : node_{store, std::move(clock), std::move(random)},
      config_(std::move(config)),
      admit_(admit ? std::move(admit) : [](auto&&...) { throw Error(EACCES, "this node invites nobody"); }),
      instance_(node_.random()),
      advanced_at_(node_.clock()) {}

Replicator::~Replicator() {
  for (Connection& connection : connections_) connection.close({}, false);
}

Connection& Replicator::open(Link link) {
  return connections_.emplace_back(node_, config_, admit_, instance_, std::move(link));
}

void Replicator::drop(Connection& connection, const std::string& reason) {
  connection.close(reason, false);
  const std::string peer = connection.link().dialled.value_or(connection.claimed_name());
  if (config_.peers().contains(peer)) {
    Record& record = records_[peer];
    record.bytes_sent += connection.bytes_sent;
    record.bytes_received += connection.bytes_received;
    if (!is_connected(peer)) record.up = false;
    if (!connection.error().empty()) note_failure(peer, connection.error());
  } else if (!connection.error().empty() &&
             (!stranger_logged_at_ || node_.clock() - *stranger_logged_at_ >= stranger_log_interval)) {
    stranger_logged_at_ = node_.clock();
    log(Severity::warning,
        fmt::format("closed the connection from {}: {}", connection.link().address, connection.error()));
  }
  connections_.remove_if([&](const Connection& other) { return &other == &connection; });
}

void Replicator::note_failure(const std::string& peer, const std::string& reason) {
  if (std::exchange(records_[peer].last_error, reason) == reason) return;
  log(Severity::warning, fmt::format("peer {}: {}", printable(peer), reason));
}

void Replicator::advance() {
  const bool was_held_up = node_.clock() - advanced_at_ > longest_normal_pause;
  advanced_at_ = node_.clock();
  for (Connection& connection : connections_) {
    if (was_held_up) connection.forgive_silence();
    if (connection.session() != nullptr) close_duplicates(connection);
    connection.advance();
    if (connection.session() == nullptr) continue;
    Record& record = records_[connection.claimed_name()];
    const NativeSession* const native = connection.native();
    if (native != nullptr && native->clock_skew_ms()) record.clock_skew_ms = native->clock_skew_ms();
    if (native != nullptr && !native->obstacle().empty()) {
      note_failure(connection.claimed_name(), native->obstacle());
    }
    if (std::exchange(record.up, true)) continue;
    log(Severity::info,
        fmt::format("peer {}: connected at {}{}", printable(connection.claimed_name()),
                    connection.link().address, native == nullptr ? ", with the original's protocol" : ""));
  }
}

// When two nodes dial each other, both keep the call of the one with the lower instance number.
void Replicator::close_duplicates(Connection& connection) {
  size_t later = 0;
  for (auto other = connections_.rbegin(); &*other != &connection; ++other) {
    if (!is_with(*other, connection.claimed_name())) continue;
    later++;
    if (!connection.instance() || other->instance() != connection.instance()) continue;
    const bool own_call_stays = instance_ < *connection.instance();
    const auto stays = [&](const Connection& candidate) {
      return candidate.link().dialled.has_value() == own_call_stays;
    };
    if (!stays(connection) || stays(*other)) return connection.close({});
    other->close({});
  }
  if (later >= max_connections_per_peer) connection.close("there are too many connections under one name");
}

void Replicator::reconfigure(Config config) {
  const bool renamed = config.node != config_.node;
  config_ = std::move(config);
  for (Connection& connection : connections_) {
    try {
      if (renamed) connection.close({});
      if (!connection.claimed_name().empty() &&
          (connection.session() != nullptr || !connection.link().fingerprint)) {
        authorise(config_, connection.claimed_name(), connection.link());
      }
    } catch (const Error& error) {
      connection.close(error.what());
    }
  }
}

bool Replicator::is_connected(const std::string& peer) const {
  return std::ranges::any_of(connections_,
                             [&](const Connection& connection) { return is_with(connection, peer); });
}

std::vector<PeerStatus> Replicator::status() const {
  const Transaction txn = node_.store.read();
  std::vector<PeerStatus> peers = stored_peer_status(txn, config_);
  for (PeerStatus& peer : peers) {
    if (const auto record = records_.find(peer.name); record != records_.end()) {
      peer.last_error = record->second.last_error;
      peer.clock_skew_ms = record->second.clock_skew_ms;
      peer.bytes_sent = record->second.bytes_sent;
      peer.bytes_received = record->second.bytes_received;
    }
    bool obstructed = false;
    for (const Connection& connection : connections_) {
      if (!is_with(connection, peer.name)) continue;
      obstructed |= connection.native() != nullptr && !connection.native()->obstacle().empty();
      peer.connected = true;
      peer.bytes_sent += connection.bytes_sent;
      peer.bytes_received += connection.bytes_received;
      if (peer.address.empty()) peer.address = connection.link().address;
      const auto acknowledged =
          connection.native() != nullptr ? connection.native()->acknowledged() : std::nullopt;
      if (acknowledged) peer.behind = distance(*acknowledged, txn.ledger().last_position);
    }
    // An error that is over stays in the log; here it would only alarm.
    if (peer.connected && peer.behind == 0 && !obstructed) peer.last_error.clear();
  }
  return peers;
}

SyncGoal Replicator::start_sync() {
  node_.store.catch_up();
  return {++node_.sync_round, node_.store.read().ledger().last_position, node_.clock()};
}

bool Replicator::has_reached(const std::string& peer, const SyncGoal& goal) const {
  return std::ranges::any_of(connections_, [&](const Connection& connection) {
    return is_with(connection, peer) && connection.session()->has_reached(goal);
  });
}

void Replicator::ask_for_spares(std::span<const MendRequest> requests) {
  for (const Connection& connection : connections_) {
    if (connection.native() != nullptr) connection.native()->ask_for_spares(requests);
  }
}

bool Replicator::awaits_spares() const {
  return std::ranges::any_of(connections_, [](const Connection& connection) {
    return connection.native() != nullptr && connection.native()->awaits_spares();
  });
}

}  // namespace trlmdb::replication
