#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "engine/store/store.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {

// Time for time-outs, since any fixed point. Stamps have a clock of their own, in the store.
using Uptime = std::chrono::milliseconds;

// The transactions that some session is already fetching, by their first missing stamp. Other
// sessions wait for those, so that in a mesh each payload comes about once.
using FetchClaims = std::map<Stamp, const Uptime*>;  // To when the fetching session last made progress.

// What the sessions of one node share.
struct NodeContext {
  Store& store;
  std::function<Uptime()> clock;
  std::function<uint64_t()> random;
  FetchClaims claims{};
  uint64_t sync_round = 0;  // Counts the calls of `trlmdb wait`.
};

// A point that `trlmdb wait` wants both sides to reach.
struct SyncGoal {
  uint64_t round;
  Position position;
  Uptime asked_at;
};

// One protocol's state machine for one known peer. It has no socket: messages are handed in, and
// bytes taken out. Any exception ends the connection.
class Session {
 public:
  virtual ~Session() = default;

  virtual size_t message_limit() const = 0;
  virtual void on_bytes() = 0;  // Some have come, perhaps less than a message.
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
