#pragma once

#include <list>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "replication/node/connection.hpp"

namespace trlmdb::replication {

struct PeerStatus {
  std::string name;
  bool connected = false;
  bool original = false;  // It speaks the original's protocol.
  uint64_t behind = 0;    // Operations that it is not known to hold.
  uint64_t unsent = 0;    // Versions that the original cannot hold.
  std::optional<int64_t> clock_skew_ms{};
  std::string last_error{};
  std::string address{};
  std::string fingerprint{};  // Empty for a peer known by name alone.
  uint64_t bytes_sent = 0;
  uint64_t bytes_received = 0;
};

// What can be said of a configuration's peers from the store alone.
std::vector<PeerStatus> stored_peer_status(const Transaction& txn, const Config& config);

// One node's replication, with no socket, thread or clock of its own, so that a test can run a
// whole cluster from one seed. Not thread-safe.
//
// The transport opens a Connection for each link and hands it the bytes that come. After those,
// after any commit, and a few times a second, it calls advance(), and then sends each connection's
// output when it has room.
class Replicator {
 public:
  Replicator(Store& store, Config config, std::function<Uptime()> clock, std::function<uint64_t()> random,
             Admission admit = {});
  ~Replicator();
  Replicator(const Replicator&) = delete;
  Replicator& operator=(const Replicator&) = delete;

  // The connection is valid until it is dropped.
  Connection& open(Link link);
  void drop(Connection& connection, const std::string& reason);
  void note_failure(const std::string& peer, const std::string& reason);

  void advance();

  // Closes the connections that the new settings no longer allow.
  void reconfigure(Config config);
  const Config& config() const { return config_; }

  bool is_connected(const std::string& peer) const;
  std::vector<PeerStatus> status() const;

  SyncGoal start_sync();
  bool has_reached(const std::string& peer, const SyncGoal& goal) const;

  // Asks every connected peer for copies, at most max_requested_mends at a time.
  void ask_for_spares(std::span<const MendRequest> requests);
  bool awaits_spares() const;

 private:
  struct Record {
    bool up = false;
    std::string last_error;
    std::optional<int64_t> clock_skew_ms;
    uint64_t bytes_sent = 0;  // By connections that have ended.
    uint64_t bytes_received = 0;
  };

  void close_duplicates(Connection& connection);

  NodeContext node_;
  Config config_;
  Admission admit_;
  const uint64_t instance_;
  Uptime advanced_at_;
  std::optional<Uptime> stranger_logged_at_;
  std::list<Connection> connections_;
  std::map<std::string, Record> records_;
};

}  // namespace trlmdb::replication
