#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "engine/content/supplier.hpp"
#include "engine/store/store.hpp"
#include "replication/protocol/claims.hpp"
#include "replication/protocol/leftovers.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {

// The session that is fetching a long unit fastest. Others that are offered one wait for it, since no part
// of a unit counts as held before all of it is.
struct Lead {
  const void* holder = nullptr;
  uint64_t bytes_per_second = 0;
  Uptime until{};
};

// What the sessions of one node share.
struct NodeContext {
  Store& store;
  std::function<Uptime()> clock;
  std::function<uint64_t()> random;
  Claims<Stamp> claimed_units{};  // By their first missing stamp.
  Claims<Digest> claimed_chunks{};
  Lead lead{};
  std::map<std::string, std::shared_ptr<Leftovers>> leftovers{};  // By the key of the peer's marks.
  std::vector<MendRequest> damage_found{};                        // While sending. The node asks for spares.
  uint64_t sync_round = 0;                                        // Counts the calls of `trlmdb wait`.
  Supplier* supplier = nullptr;
};

// Who the peer of a session is.
struct Partner {
  std::string name;
  uint64_t protocol = protocol_version;
  std::optional<uint64_t> copy{};  // Protocol 1 does not say.
  bool gives = true;               // A read-only member does not,
  bool takes = true;               // and nobody takes from one.

  std::string marks_key() const { return copy ? arrivals::copy_key(name, *copy) : name; }
};

// A point that `trlmdb wait` wants both sides to reach.
struct SyncGoal {
  uint64_t round;
  Position position;
  Uptime asked_at;
};

inline SyncGoal start_sync(NodeContext& node) {
  node.store.catch_up();
  return {++node.sync_round, node.store.read().ledger().last_position, node.clock()};
}

// One protocol's state machine for one known peer. It has no socket: messages are handed in, and
// bytes taken out. Any exception ends the connection.
class Session {
 public:
  virtual ~Session() = default;

  virtual size_t message_limit() const = 0;
  virtual void on_bytes() {}  // Some have come, perhaps less than a message.
  virtual void on_message(const Message& message) = 0;

  // Does what has become possible, writes to the store included. Replies wait for produce().
  virtual void advance() = 0;
  virtual void produce(std::string& out, size_t limit) = 0;

  // Saves what would spare the next connection work.
  virtual void finish() {}

  virtual bool has_reached(const SyncGoal& goal) const = 0;
  virtual bool expects_to_hear() const = 0;  // Whether silence means that the peer is down.
};

}  // namespace trlmdb::replication
