#include <map>

#include "engine/upkeep/prune.hpp"
#include "tests/replication/cluster.hpp"
#include "tests/support/random_writes.hpp"

namespace trlmdb::test {
namespace {

using Edges = std::set<Cluster::Edge>;

Edges random_topology(size_t size, Random& random) {
  Edges edges;
  for (size_t node = 1; node < size; node++) edges.emplace(node, random.below(node));
  for (size_t extra = random.below(2 * size); extra > 0; extra--) {
    edges.emplace(random.below(size), random.below(size));
  }
  std::erase_if(edges, [](const Cluster::Edge& edge) { return edge.first == edge.second; });
  return edges;
}

Edges full_mesh(size_t size) {
  Edges edges;
  for (size_t from = 0; from < size; from++) {
    for (size_t to = 0; to < from; to++) edges.emplace(from, to);
  }
  return edges;
}

// One seed's run: faults while nodes write, then healing, after which all must agree.
class Simulation {
 public:
  explicit Simulation(uint64_t seed, bool prunes)
      : random_(seed),
        size_(2 + random_.below(6)),
        prunes_(prunes),
        cluster_(size_, random_topology(size_, random_), random_) {}

  void run() {
    for (int step = 0; step < 400; step++) {
      if (random_.one_in(4)) write(random_.below(size_));
      if (random_.one_in(12)) inject_fault(random_.below(size_));
      cluster_.step();
      if (!prunes_ && random_.one_in(10)) check_order(random_.below(size_));
    }
    BOOST_REQUIRE(cluster_.converge());
    for (size_t node = 0; node < size_; node++) {
      BOOST_TEST_INFO_SCOPE("node " << node);
      BOOST_REQUIRE_EQUAL(live_tree(node), live_tree(0));
      BOOST_REQUIRE_EQUAL(problems(cluster_.store(node)), "");
      if (prunes_) continue;
      BOOST_REQUIRE_EQUAL(describe_history(cluster_.store(node)), describe_history(cluster_.store(0)));
      for (const Write& made : writes_) {
        BOOST_REQUIRE(made.lost || held_by(node, made) == made.operations.size());
      }
    }
  }

 private:
  struct Write {
    std::vector<OperationId> operations{};
    std::optional<size_t> follows{};  // Another write that its node held when it was made.
    bool lost = false;                // With the only disk that had it.
  };

  // Nodes that have pruned may differ in which old conflicts they can still see.
  std::string live_tree(size_t node) {
    std::string tree = describe_tree(cluster_.store(node));
    for (size_t at = 0; prunes_ && (at = tree.find("conflict at")) != std::string::npos;) {
      tree.erase(at, tree.find('\n', at) + 1 - at);
    }
    return tree;
  }

  size_t held_by(size_t node, const Write& made) {
    const Transaction txn = cluster_.store(node).read();
    return static_cast<size_t>(
        std::ranges::count_if(made.operations, [&](const OperationId& id) { return holds(txn, id); }));
  }

  void write(size_t node) {
    Store& store = cluster_.store(node);
    Write made;
    for (size_t earlier = writes_.size(); earlier-- > 0 && !made.follows;) {
      if (held_by(node, writes_[earlier]) > 0) made.follows = earlier;
    }
    const Position before = store.read().ledger().last_position;
    if (random_.one_in(150)) {
      // Larger than one offer.
      Writer writer = store.write();
      for (int i = 0; i < 1100; i++) put(writer, "bulk/" + std::to_string(i), "value");
      writer.commit();
    } else {
      write_at_random(store, random_, true);
    }
    arrivals::scan(store.read(), before, [&](const Arrival& arrival) {
      made.operations.push_back(arrival.id());
      return true;
    });
    if (!made.operations.empty()) writes_.push_back(std::move(made));
  }

  void check_order(size_t node) {
    for (const Write& made : writes_) {
      const size_t held = held_by(node, made);
      BOOST_REQUIRE_MESSAGE(held == 0 || held == made.operations.size(), "a transaction arrived in part");
      BOOST_REQUIRE_MESSAGE(held == 0 || !made.follows || held_by(node, writes_[*made.follows]) > 0,
                            "a write overtook one that it followed");
    }
  }

  void inject_fault(size_t node) {
    switch (random_.below(prunes_ ? 12 : 9)) {
      case 0: return cluster_.cut_a_link();
      case 1: return cluster_.partition({node, random_.below(size_)});
      case 2:
      case 3: return cluster_.partition({});
      case 4: return cluster_.crash(node);
      case 5: return cluster_.set_skew(node, static_cast<int64_t>(random_.below(172'800'000)) - 86'400'000);
      case 6: backups_[node] = cluster_.data_file(node); return;
      // Another node's backup makes this one a copy of that; without a backup it is wiped.
      case 7: return lose_disk(node, backups_[node]);
      case 8: return lose_disk(node, backups_[random_.below(size_)]);
      default: prune(cluster_.store(node), {.retention = {.keep_last = 1 + random_.below(3)}});
    }
  }

  void lose_disk(size_t node, const std::string& backup) {
    cluster_.crash(node, backup);
    for (Write& made : writes_) {
      made.lost = true;
      for (size_t other = 0; other < size_ && made.lost; other++) made.lost = held_by(other, made) == 0;
    }
  }

  Random random_;
  size_t size_;
  bool prunes_;
  Cluster cluster_;
  std::vector<Write> writes_;
  std::map<size_t, std::string> backups_;
};

void run_seeds(uint64_t count, bool prunes) {
  const uint64_t first = first_seed();
  for (uint64_t seed = first; seed < first + count; seed++) {
    BOOST_TEST_INFO_SCOPE("TRLMDB_SEED=" << seed);
    Simulation(seed, prunes).run();
  }
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(simulation_test, LogCapture)

BOOST_AUTO_TEST_CASE(after_any_faults_all_nodes_hold_every_durable_write) {
  run_seeds(scale(50, 2000), false);
}

BOOST_AUTO_TEST_CASE(nodes_that_prune_differently_still_converge) {
  run_seeds(scale(20, 500), true);
}

BOOST_AUTO_TEST_CASE(in_a_full_mesh_each_node_gets_a_payload_about_once) {
  Random random;
  Cluster cluster(5, full_mesh(5), random);
  BOOST_REQUIRE(cluster.converge());
  uint64_t payload = 0;
  for (size_t i = 0; i < 1000; i++) {
    const std::string value = random.bytes(i == 999 ? 2'000'000 : 2000);
    put(cluster.store(0), "t/" + std::to_string(i), value);
    payload += value.size();
    cluster.step();
  }
  BOOST_REQUIRE(cluster.converge());
  for (size_t node = 1; node < 5; node++) BOOST_TEST(cluster.bytes_received(node) < payload * 3 / 2);
  BOOST_TEST(cluster.bytes_received(0) < payload / 4);
}

BOOST_AUTO_TEST_CASE(a_cut_transfer_resumes_and_pruning_beside_it_loses_no_shared_chunk) {
  Random random;
  // Only in some rounds has a list that needs a pruned chunk already come.
  for (int round = 0; round < 8; round++) {
    Cluster cluster(2, full_mesh(2), random);
    const std::string shared = random.bytes(1'000'000);
    put(cluster.store(0), "t/f", shared);
    put(cluster.store(0), "t/f", "replaced");
    BOOST_REQUIRE(cluster.converge());

    const std::string value = shared + random.bytes(8'000'000);
    put(cluster.store(0), "t/g", value);
    const auto step_until = [&](uint64_t received) {
      while (cluster.bytes_received(1) < received) cluster.step();
    };
    step_until(2'000'000);
    BOOST_TEST(prune(cluster.store(1), {.retention = {.keep_last = 1}}).versions == 1U);
    step_until(7'000'000);
    cluster.cut_a_link();
    BOOST_REQUIRE(cluster.converge());
    BOOST_CHECK(get(cluster.store(1), "t/g") == value);
    BOOST_TEST(cluster.bytes_received(1) < 11'500'000U);
  }
}

BOOST_AUTO_TEST_CASE(a_node_that_was_away_brings_back_neither_a_deleted_file_nor_pruned_versions) {
  Random random;
  Cluster cluster(3, full_mesh(3), random);
  for (const char* value : {"1", "2"}) put(cluster.store(0), "t/f", value);
  BOOST_REQUIRE(cluster.converge());
  cluster.partition({2});
  remove(cluster.store(0), "t/f");
  prune(cluster.store(0), {.retention = {.keep_last = 1}});
  // A wiped node's log is new to everyone, so all that it gets is offered round again.
  cluster.crash(1, "");
  BOOST_REQUIRE(cluster.converge());
  for (size_t node = 0; node < 3; node++) BOOST_TEST(describe_tree(cluster.store(node)) == "");
  BOOST_TEST(versions(cluster.store(0), "t/f") == std::vector<std::string>{"-"});
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
