#pragma once

#include <deque>
#include <list>
#include <memory>
#include <set>

#include "replication/node/replicator.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {

// Nodes on real stores and the real state machine, with simulated links and time.
// A node's name and host are its number; a clone has its original's name and key.
class Cluster {
 public:
  using Edge = std::pair<size_t, size_t>;  // Who has a `connect` line for whom.

  struct Shape {
    size_t size;
    std::set<Edge> edges;
    bool introductions = true;
    std::set<size_t> of_protocol_1{};  // They keep no records, and every hello to or from them says 1.
  };

  // For each direction of every connection between two nodes.
  struct Quality {
    uint64_t bytes_per_second = UINT32_MAX;
    replication::Uptime lifetime = replication::Uptime::max();
  };

  Cluster(const Shape& shape, Random& random);

  size_t size() const { return nodes_.size(); }
  Store& store(size_t node) { return *nodes_.at(node).store; }
  replication::Replicator& replicator(size_t node) { return *nodes_.at(node).replicator; }
  replication::Roster& roster(size_t node) { return *replicator(node).roster(); }
  const replication::Fingerprint& key(size_t node) const { return nodes_.at(node).key.fingerprint(); }
  replication::PeerStatus status(size_t node, size_t peer);
  replication::Uptime now() const { return now_; }
  uint64_t life(size_t node) const { return nodes_.at(node).life; }  // Counts its starts.

  // Lets some time pass, and moves some of the bytes that are under way. It fails the test if a node has a
  // session with one that it knows to be no member.
  void step();
  // False if `holds` is still false after that long.
  bool step_until(const std::function<bool()>& holds, replication::Uptime patience = std::chrono::minutes(5));
  void pass(replication::Uptime time) {
    step_until([] { return false; }, time);
  }
  bool wait(size_t node, const replication::WaitScope& scope = {},
            replication::Uptime patience = std::chrono::minutes(5));

  // Heals all links, and steps until every node has waited for its peers with nothing new coming.
  // A failure describes the cluster as it is then.
  boost::test_tools::assertion_result converge();

  std::string describe();  // How each node sees its peers.

  void heal();
  void cut_a_link();
  void deafen(size_t node) { deaf_ = node; }  // Nothing reaches it until the next healing.
  void partition(std::set<size_t> island) { island_ = std::move(island); }
  void set_quality(size_t one, size_t other, Quality quality) {
    qualities_[std::minmax(one, other)] = quality;
  }
  void set_skew(size_t node, int64_t milliseconds) { nodes_.at(node).skew_ms = milliseconds; }
  void set_max_size(size_t node, std::optional<uint64_t> max_size);  // Restarts it.

  // The node keeps only what it had committed, or else `data_file`, put in place. An empty one wipes it.
  void crash(size_t node, std::optional<std::string> data_file = {});
  std::string data_file(size_t node) const;
  void clone(size_t node);
  void go_back_to_protocol_1(size_t node) {
    nodes_.at(node).is_of_protocol_1 = true;
  }  // From its next start.

  // As the commands do.
  void join(size_t joiner, size_t inviter, replication::Tie tie = replication::Tie::writer);
  void remove(size_t node, size_t peer);
  void expel(size_t node, size_t member);

  uint64_t bytes_received(size_t node) const { return nodes_.at(node).bytes_received; }
  uint64_t traffic() const;

 private:
  struct Node {
    replication::SigningKey key;
    replication::Config config;
    bool is_of_protocol_1 = false;
    std::optional<uint64_t> max_size{};
    int64_t skew_ms = 0;
    uint64_t life = 0;
    uint64_t bytes_received = 0;
    std::map<replication::Call, replication::Uptime> next_calls{};
    std::unique_ptr<Store> store{};
    std::unique_ptr<replication::Replicator> replicator{};
  };

  struct End {
    size_t node;
    replication::Connection* connection;
    std::string in_flight{};
  };

  struct Wire {
    replication::Call call;
    std::array<End, 2> ends;
    replication::Uptime opened_at;
  };

  std::string path(size_t node) const { return folder_ / std::to_string(node); }
  void start(size_t node);
  void add_lines(size_t caller, size_t callee);
  void make_calls(size_t node);
  Quality quality_of(size_t one, size_t other) const;
  void carry(End& from, const End& to, uint64_t allowance);
  void cut_where(const std::function<bool(const Wire&)>& should);
  bool is_parted(size_t one, size_t other) const { return island_.contains(one) != island_.contains(other); }

  Random& random_;
  TempDir folder_;
  std::set<size_t> island_;
  std::optional<size_t> deaf_;
  std::map<Edge, Quality> qualities_;
  replication::Uptime now_{};
  std::deque<Node> nodes_;
  std::list<Wire> wires_;
};

std::set<Cluster::Edge> full_mesh(size_t size);
std::set<Cluster::Edge> star(size_t size);  // Around node 0.

}  // namespace trlmdb::test
