#pragma once

#include <list>

#include "replication/node/connection.hpp"

namespace trlmdb::replication {

inline constexpr size_t max_unpaired_connections = 16;

struct Call {
  Dial dial;
  bool with_tls = false;
  bool is_configured = false;  // By a `connect` line. Other calls are guesses, and are made less often.

  auto operator<=>(const Call&) const = default;
};

// Whom a node calls. Its `connect` lines come first; a paired member that stays away is looked for at the
// addresses that it has told of. A small cluster is a full mesh. In a larger one each node calls the next
// that it can reach in the order of their keys, which makes a ring beside the pairings: every further link
// would cost an offer for each write.
class CallPlan {
 public:
  explicit CallPlan(const Household& home) : home_(home) {}

  // The calls worth making now. Closes the node's own calls to members that it no longer needs.
  std::set<Call> plan(std::list<Connection>& connections);

  // A connection that this node began has shown who is there.
  void note_answer(const Connection& connection);
  void note_failure(const std::string& peer);

 private:
  using Connected = std::multimap<std::string, Connection*>;

  void add_configured(const Connected& connected, std::set<Call>& calls) const;
  void add_missing_partners(const Connected& connected, std::set<Call>& calls);
  void add_neighbours(const Connected& connected, std::set<Call>& calls);

  const Household& home_;
  std::map<std::pair<std::string, std::string>, uint64_t> answered_by_;  // Instances, by name and address.
  std::map<std::string, Uptime> missed_since_;
  std::map<std::string, Uptime> failing_since_;
};

}  // namespace trlmdb::replication
