#pragma once

#include <list>
#include <memory>
#include <set>

#include "replication/node/replicator.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {

// Nodes on real stores and the real state machine, with simulated links and time.
class Cluster {
 public:
  using Edge = std::pair<size_t, size_t>;  // Who dials whom.

  Cluster(size_t size, std::set<Edge> edges, Random& random);

  size_t size() const { return nodes_.size(); }
  Store& store(size_t node) { return *nodes_.at(node).store; }

  // Lets some time pass, and moves some of the bytes that are under way.
  void step();

  // Steps until every link has been up and in step for one whole round. False if that never comes.
  bool converge();

  void cut_a_link();
  void partition(std::set<size_t> island) { island_ = std::move(island); }
  void set_skew(size_t node, int64_t milliseconds) { nodes_.at(node).skew_ms = milliseconds; }

  // The node keeps only what it had committed, or else `data_file`. An empty one wipes it.
  void crash(size_t node, std::optional<std::string> data_file = {});
  std::string data_file(size_t node) const;

  uint64_t bytes_received(size_t node) const { return nodes_.at(node).bytes_received; }

 private:
  struct Node {
    std::unique_ptr<Store> store;
    std::unique_ptr<replication::Replicator> replicator;
    int64_t skew_ms = 0;
    uint64_t bytes_received = 0;
  };

  struct End {
    size_t node;
    replication::Connection* connection;
    std::string in_flight{};
  };
  using Wire = std::array<End, 2>;

  std::string path(size_t node) const { return folder_ / std::to_string(node); }
  void start(size_t node);
  void carry(End& from, const End& to);
  void cut_where(const std::function<bool(const Wire&)>& should);
  bool is_parted(size_t one, size_t other) const { return island_.contains(one) != island_.contains(other); }

  Random& random_;
  TempDir folder_;
  std::set<Edge> edges_;
  std::set<size_t> island_;
  replication::Uptime now_{};
  std::vector<Node> nodes_;
  std::list<Wire> wires_;
};

}  // namespace trlmdb::test
