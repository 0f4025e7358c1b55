#pragma once

#include <list>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "replication/node/call_plan.hpp"
#include "replication/node/peer_status.hpp"
#include "replication/node/roll_call.hpp"

namespace trlmdb::replication {

// Whom `trlmdb wait` is for. With neither, the paired peers; if there are none, all members.
struct WaitScope {
  bool all = false;
  std::optional<std::string> peer{};
};

// One node's replication, with no socket, thread or clock of its own, so that a test can run a
// whole cluster from one seed. Not thread-safe.
//
// The transport makes the calls that calls() asks for, opens a Connection for each link, and hands it the
// bytes that come. After those, after any commit, and a few times a second, it calls advance(), and then
// sends each connection's output when it has room.
class Replicator {
 public:
  Replicator(Store& store, Config config, std::function<Uptime()> clock, std::function<uint64_t()> random,
             const std::optional<SigningKey>& key = {}, Reception reception = {});
  ~Replicator();
  Replicator(const Replicator&) = delete;
  Replicator& operator=(const Replicator&) = delete;

  std::set<Call> calls();

  // The connection is valid until it is dropped.
  Connection& open(Link link);
  void drop(Connection& connection, const std::string& reason);
  void note_failed_call(const Link& link, const std::string& reason);

  void advance();

  // Takes in what commands have recorded meanwhile, and closes the connections that are no longer allowed.
  void reconfigure(Config config);
  // With no connection open. reconfigure() must follow.
  void set_key(const std::optional<SigningKey>& key);
  void set_supplier(Supplier* supplier) { home_.node.supplier = supplier; }
  const Config& config() const { return home_.config; }
  Roster* roster() { return home_.roster ? &*home_.roster : nullptr; }

  // Where members can call this node.
  void set_addresses(std::vector<Address> addresses);

  bool is_connected(const std::string& peer) const;
  ClusterStatus status() const;

  // Until this node and the peers each hold what the other held at the start.
  struct Wait {
    struct Peer {
      bool may_be_relayed = false;
      bool has_reached = false;
      std::map<uint64_t, bool> copies{};  // Each that has been connected, and whether it has.
    };

    SyncGoal goal;
    WaitScope scope;
    std::map<std::string, Peer> peers{};
    std::shared_ptr<RollCall::Answers> answers = std::make_shared<RollCall::Answers>();
    Uptime next_roll_call{};
  };
  Wait start_wait(const WaitScope& scope);  // Throws ENOENT for a peer that is none.
  // The scope follows the records. Throws ENOENT once removals have left nobody in it.
  std::vector<std::string> still_waiting(Wait& wait);

  // Asks every connected peer for copies, at most max_requested_mends at a time.
  void ask_for_spares(std::span<const MendRequest> requests);
  bool awaits_spares() const;

 private:
  struct Memory {
    bool up = false;
    std::string last_error;
    std::optional<int64_t> clock_skew_ms;
    std::optional<Instant> last_seen;
    uint64_t bytes_sent = 0;  // By connections that have ended.
    uint64_t bytes_received = 0;
  };

  void publish_profile();
  void weigh_doubt();
  bool settle_duplicates(Connection& connection);
  void note_state(const Connection& connection);
  void note_failure(const std::string& peer, const std::string& reason);
  bool is_peer(const std::string& name) const;
  std::map<std::string, Wait::Peer> peers_in(const WaitScope& scope) const;
  void follow_membership(Wait& wait) const;
  void add_live_status(const Transaction& txn, const Connection& connection, PeerStatus& peer) const;

  Household home_;
  std::list<Connection> connections_;
  CallPlan plan_;
  RollCall roll_call_;
  Uptime advanced_at_;
  std::optional<Uptime> stranger_logged_at_;
  std::map<std::string, Memory> memories_;
  std::optional<std::vector<Address>> addresses_;
  std::optional<Uptime> profile_published_at_;
  Doubt doubt_ = Doubt::none;
  std::optional<Uptime> doubting_since_;
  std::set<std::string> heard_in_doubt_;
};

}  // namespace trlmdb::replication
