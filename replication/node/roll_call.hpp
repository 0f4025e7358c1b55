#pragma once

#include <deque>
#include <list>

#include "replication/node/connection.hpp"

namespace trlmdb::replication {

// Finds out which members are in step with this node, connected to it or not. A call spreads from node to
// node, and each answer goes back the way that the call came. Both travel behind the data: a node passes one
// on only when the next holds all that it held itself. So an answer proves that each end has what the other
// had.
class RollCall {
 public:
  using Answers = std::set<Fingerprint>;

  RollCall(Household& home, std::list<Connection>& connections) : home_(home), connections_(connections) {}

  // It reaches those that are linked to this node now.
  void call(const std::shared_ptr<Answers>& answers);
  void advance();

 private:
  struct Call {
    std::optional<Origin> came_by;  // Nothing for this node's own.
    std::weak_ptr<Answers> answers;
  };

  // A member of protocol 1 cannot answer, so its neighbour does.
  struct Proxy {
    uint64_t id;
    Origin session;
    SyncGoal goal;
  };

  bool remember(uint64_t id, Call call);
  void spread(uint64_t id, const Connection* except);
  void answer(uint64_t id, const Fingerprint& member);
  Connection* find(Origin session) const;

  Household& home_;
  std::list<Connection>& connections_;
  std::map<uint64_t, Call> calls_;
  std::deque<uint64_t> order_;
  std::deque<Proxy> proxies_;
};

}  // namespace trlmdb::replication
