#include "replication/node/replicator.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr Uptime longest_normal_pause = 3s;
constexpr Uptime stranger_log_interval = 1s;
constexpr size_t max_connections_per_peer = 64;  // Copies of a store share a name.
// Copies share a profile too, and must not take turns at correcting it without end.
constexpr Uptime profile_correction_interval = 10min;
constexpr Uptime time_for_members_to_call = 4s;
constexpr Uptime wait_for_second_opinion = 20s;

}  // namespace

Replicator::Replicator(Store& store, Config config, std::function<Uptime()> clock,
                       std::function<uint64_t()> random, const std::optional<SigningKey>& key,
                       Reception reception)
    : home_{{store, std::move(clock), std::move(random)}, {}, std::move(reception), 0},
      plan_(home_),
      roll_call_(home_, connections_),
      advanced_at_(home_.node.clock()) {
  home_.instance = home_.node.random();
  Spool::remove_abandoned(store);
  // The first commit of a process records whether the store is as it was left.
  set_key(key);
  reconfigure(std::move(config));
  doubt_ = recorded_doubt(store.read());
  weigh_doubt();
}

Replicator::~Replicator() {
  for (Connection& connection : connections_) connection.close({}, false);
}

void Replicator::set_key(const std::optional<SigningKey>& key) {
  home_.roster.reset();
  if (key) home_.roster.emplace(home_.node.store, *key, home_.config);
}

void Replicator::reconfigure(Config config) {
  const bool renamed = config.node != home_.config.node;
  home_.config = std::move(config);
  if (home_.roster && !while_there_is_room([&] { home_.roster->follow(home_.config); })) {
    log(Severity::warning, "the store is too full to record the pairings");
  }
  profile_published_at_.reset();
  for (Connection& connection : connections_) {
    if (renamed) connection.close({});
    connection.reconsider();
  }
}

void Replicator::set_addresses(std::vector<Address> addresses) {
  if (addresses != addresses_) profile_published_at_.reset();
  addresses_ = std::move(addresses);
  publish_profile();
}

void Replicator::publish_profile() {
  const Uptime now = home_.node.clock();
  if (!home_.roster || !addresses_ || home_.config.node.empty() ||
      (profile_published_at_ && now - *profile_published_at_ < profile_correction_interval)) {
    return;
  }
  const uint64_t version = home_.roster->version();
  while_there_is_room(
      [&] { home_.roster->describe(home_.config.node, home_.config.introductions, *addresses_); });
  if (home_.roster->version() != version) profile_published_at_ = now;
}

std::set<Call> Replicator::calls() {
  publish_profile();
  return plan_.plan(connections_);
}

Connection& Replicator::open(Link link) {
  return connections_.emplace_back(home_, std::move(link));
}

bool Replicator::is_peer(const std::string& name) const {
  return home_.config.peers().contains(name) ||
         (home_.roster && home_.roster->view().find_by_name(name) != nullptr);
}

void Replicator::drop(Connection& connection, const std::string& reason) {
  plan_.note_answer(connection);
  connection.close(reason, false);
  const std::string peer = connection.link().dialled.value_or(connection.standing().name);
  if (is_peer(peer)) {
    Memory& memory = memories_[peer];
    memory.bytes_sent += connection.bytes_sent;
    memory.bytes_received += connection.bytes_received;
    if (!is_connected(peer) && std::exchange(memory.up, false)) {
      memory.last_seen = home_.node.store.stamps().now();
      if (!connection.error().empty()) note_failure(peer, connection.error());
    } else if (connection.link().dialled) {
      note_failed_call(connection.link(), connection.error());
    } else if (!connection.error().empty()) {
      note_failure(peer, connection.error());
    }
  } else if (!connection.error().empty() && !connection.has_previewed() &&
             (!stranger_logged_at_ || home_.node.clock() - *stranger_logged_at_ >= stranger_log_interval)) {
    stranger_logged_at_ = home_.node.clock();
    log(Severity::warning,
        fmt::format("closed the connection from {}: {}", connection.link().address, connection.error()));
  }
  connections_.remove_if([&](const Connection& other) { return &other == &connection; });
}

// A member has several addresses, and most lead nowhere from here. Only the first failure is worth telling.
void Replicator::note_failed_call(const Link& link, const std::string& reason) {
  const std::string& peer = link.dialled.value();
  if (reason.empty() || is_connected(peer)) return;
  plan_.note_failure(peer);
  const bool is_configured = std::ranges::any_of(home_.config.connect, [&](const Dial& dial) {
    return dial.node == peer && dial.address.text() == link.address;
  });
  if (is_configured || memories_[peer].last_error.empty()) note_failure(peer, reason);
}

void Replicator::note_failure(const std::string& peer, const std::string& reason) {
  if (std::exchange(memories_[peer].last_error, reason) == reason) return;
  log(Severity::warning, fmt::format("peer {}: {}", printable(peer), reason));
}

void Replicator::advance() {
  const bool was_held_up = home_.node.clock() - advanced_at_ > longest_normal_pause;
  advanced_at_ = home_.node.clock();
  weigh_doubt();
  for (Connection& connection : connections_) {
    if (was_held_up) connection.forgive_silence();
    if (connection.session() != nullptr && !connection.is_counted && !settle_duplicates(connection)) continue;
    connection.advance();
    if (connection.session() != nullptr) note_state(connection);
  }
  roll_call_.advance();
  if (!home_.node.damage_found.empty()) ask_for_spares(std::exchange(home_.node.damage_found, {}));
}

// A store that may have been put back may list peers that were removed since. So the node first only
// listens, for as long as it takes the members to call; if it is known to have been, until two have.
void Replicator::weigh_doubt() {
  if (doubt_ == Doubt::none || !home_.roster) return;
  for (const Connection& connection : connections_) {
    if (connection.session() != nullptr && !doubting_since_) doubting_since_ = home_.node.clock();
    if (connection.has_records_of_peer()) heard_in_doubt_.insert(connection.standing().name);
  }
  const size_t members = home_.roster->view().members().size();
  const bool needs_more = doubt_ == Doubt::restored && heard_in_doubt_.size() < 2 && members > 1;
  const Uptime waited = home_.node.clock() - doubting_since_.value_or(home_.node.clock());
  // A node that has never had a peer has removed none.
  home_.doubts_members = (members > 0 || home_.doubts_members) &&
                         waited < (needs_more ? wait_for_second_opinion : time_for_members_to_call);
  if (home_.doubts_members) return;
  doubt_ = Doubt::none;
  while_there_is_room([&] {
    Writer writer = home_.node.store.write_without_catching_up();
    record_doubt(writer, Doubt::none);
    writer.commit();
  });
}

void Replicator::note_state(const Connection& connection) {
  const std::string& peer = connection.standing().name;
  Memory& memory = memories_[peer];
  const NativeSession* const native = connection.native();
  if (!std::exchange(memory.up, true)) {
    log(Severity::info, fmt::format("peer {}: connected at {}{}", printable(peer), connection.link().address,
                                    native == nullptr ? ", with the original's protocol" : ""));
    if (connection.standing().paired && !home_.config.peers().contains(peer)) {
      log(Severity::warning, fmt::format("peer {}: it is paired with this node, but has no `trust` line. If "
                                         "it is to go, run `trlmdb peer remove`",
                                         printable(peer)));
    }
  }
  if (native == nullptr) return;
  if (native->clock_skew_ms()) memory.clock_skew_ms = native->clock_skew_ms();
  if (const std::string trouble = native->trouble(); !trouble.empty()) note_failure(peer, trouble);
}

// When two nodes dial each other, both keep the call of the one with the lower instance number. Of two calls
// by one node, that node keeps the first, so a heartbeat on the second says that the first is dead.
// False while that is not known.
bool Replicator::settle_duplicates(Connection& connection) {
  plan_.note_answer(connection);
  const bool is_own_call = connection.link().dialled.has_value();
  size_t same_name = 0;
  size_t unpaired = 0;
  for (Connection& other : connections_) {
    if (other.session() == nullptr || !other.is_counted) continue;
    const bool has_same_name = other.standing().name == connection.standing().name;
    if (!has_same_name || !connection.instance() || other.instance() != connection.instance()) {
      same_name += has_same_name ? 1 : 0;
      unpaired += other.standing().paired ? 0 : 1;
      continue;
    }
    const bool has_same_caller = is_own_call == other.link().dialled.has_value();
    if (has_same_caller && !is_own_call && !connection.native()->clock_skew_ms()) return false;
    const bool stays =
        has_same_caller ? !is_own_call : is_own_call == (home_.instance < *connection.instance());
    (stays ? other : connection).close({});
    if (!stays) return true;
  }
  connection.is_counted = true;
  if (same_name >= max_connections_per_peer)
    connection.close("there are too many connections under one name");
  if (!connection.standing().paired && unpaired >= max_unpaired_connections) {
    connection.close("it is connected to as many members as it will be");
  }
  return true;
}

bool Replicator::is_connected(const std::string& peer) const {
  return std::ranges::any_of(connections_,
                             [&](const Connection& connection) { return connection.is_with(peer); });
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
