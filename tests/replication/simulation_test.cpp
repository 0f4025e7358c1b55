#include <map>

#include "engine/index/history.hpp"
#include "engine/upkeep/pack.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/replication/bucket_users.hpp"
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

// A bucket that loses objects would lose what capped nodes have dropped, so those are runs of their own.
enum class WithBucket { no, that_forgets, and_small_caches };

Cluster::Shape random_shape(Random& random, WithBucket with_bucket) {
  Cluster::Shape shape{2 + random.below(5), {}, !random.one_in(3)};
  shape.edges = random_topology(shape.size, random);
  if (with_bucket != WithBucket::no) {
    std::erase_if(shape.edges, [&](const Cluster::Edge&) { return !random.one_in(3); });
    return shape;
  }
  for (size_t node = 0; node < shape.size; node++) {
    if (random.one_in(6)) shape.of_protocol_1.insert(node);
  }
  return shape;
}

bool has(const Transaction& txn, const OperationId& op) {
  return history::find(txn, op).has_value();
}

Stamp version_of(const OperationId& op) {
  return op.is_version() ? op.stamp : op.target;
}

Stamp newest_at(const Transaction& txn, const OperationId& op) {
  return history::before(txn, op.path, op.kind).value_or(history::Item{}).stamp;
}

bool shows(const Transaction& txn, const OperationId& op) {
  return has(txn, op) && newest_at(txn, op) == version_of(op);
}

// Whether the live tree is as if the node had the operation.
bool reflects(const Transaction& txn, const OperationId& op) {
  return has(txn, op) || newest_at(txn, op) > version_of(op) ||
         (!op.is_version() && history::amendment_after(txn, op));
}

// One seed's run: faults while nodes write, then healing, after which all must agree.
class Simulation {
 public:
  Simulation(uint64_t seed, bool prunes, WithBucket with_bucket)
      : random_(seed),
        prunes_(prunes),
        with_bucket_(with_bucket),
        cluster_(random_shape(random_, with_bucket), random_) {
    if (with_bucket != WithBucket::no) users_.emplace(cluster_, random_, [this] { write(any_node()); });
  }

  void run() {
    for (int step = 0; step < 400; step++) {
      if (random_.one_in(4)) write(any_node());
      if (random_.one_in(10)) inject_fault(any_node());
      cluster_.step();
      if (users_) use_bucket(*users_, any_node());
      if (random_.one_in(10)) check_order(any_node());
      if (step % 50 == 49) pack_all(cluster_.store(static_cast<size_t>(step) / 50 % cluster_.size()));
    }
    for (size_t node = 0; node < cluster_.size(); node++) cluster_.set_max_size(node, {});
    cluster_.heal();
    cluster_.pass(std::chrono::seconds(2));  // A copy that is not connected is not waited for.
    if (users_) BOOST_REQUIRE_EQUAL(users_->converge(), "");
    BOOST_REQUIRE(cluster_.converge());
    for (size_t node = 0; node < cluster_.size(); node++) {
      BOOST_TEST_INFO_SCOPE("node " << node);
      BOOST_REQUIRE_EQUAL(live_tree(node), live_tree(0));
      BOOST_REQUIRE_EQUAL(problems(cluster_.store(node)), "");
      if (!prunes_)
        BOOST_REQUIRE_EQUAL(describe_history(cluster_.store(node)), describe_history(cluster_.store(0)));
      check_nothing_is_lost(node);
    }
    // The safety net must have had nothing to catch.
    BOOST_REQUIRE(!contains(LogCapture::text(), "live files differ"));
  }

 private:
  struct Write {
    std::vector<OperationId> operations{};
    std::vector<OperationId> follows{};  // What its node showed of an earlier write when it was made.
  };

  size_t any_node() { return random_.below(cluster_.size()); }

  uint64_t used_size(size_t node) { return cluster_.store(node).read().used_size(); }

  // Nodes that have pruned may differ in which old conflicts they can still see.
  std::string live_tree(size_t node) {
    std::string tree = describe_tree(cluster_.store(node));
    for (size_t at = 0; prunes_ && (at = tree.find("conflict at")) != std::string::npos;) {
      tree.erase(at, tree.find('\n', at) + 1 - at);
    }
    return tree;
  }

  std::vector<OperationId> log_of(size_t node, Position after = {}) {
    std::vector<OperationId> operations;
    arrivals::scan(cluster_.store(node).read(), after, [&](const Arrival& arrival) {
      operations.push_back(arrival.id());
      return true;
    });
    return operations;
  }

  void write(size_t node) {
    Store& store = cluster_.store(node);
    Write made;
    for (size_t earlier = writes_.size(); earlier-- > 0 && made.follows.empty();) {
      const Transaction txn = store.read();
      std::ranges::copy_if(writes_[earlier].operations, std::back_inserter(made.follows),
                           [&](const OperationId& op) { return shows(txn, op); });
    }
    const Position before = store.read().ledger().last_position;
    while_there_is_room([&] {
      if (!random_.one_in(200)) return write_at_random(store, random_, true);
      // Larger than one offer.
      Writer writer = store.write();
      for (int i = 0; i < 600; i++) put(writer, "bulk/" + std::to_string(i), "value");
      writer.commit();
    });
    made.operations = log_of(node, before);
    if (!made.operations.empty()) writes_.push_back(std::move(made));
  }

  void check_order(size_t node) {
    const Transaction txn = cluster_.store(node).read();
    const auto is_reflected = std::bind_front(reflects, std::cref(txn));
    for (const Write& made : writes_) {
      if (std::ranges::none_of(made.operations, std::bind_front(shows, std::cref(txn)))) continue;
      BOOST_REQUIRE_MESSAGE(std::ranges::all_of(made.operations, is_reflected),
                            "a transaction shows in part");
      BOOST_REQUIRE_MESSAGE(std::ranges::all_of(made.follows, is_reflected),
                            "a write overtook one that it followed");
    }
  }

  // A node that has pruned a version takes no earlier one of that writer again, and so passes none on.
  void check_nothing_is_lost(size_t node) {
    const Transaction txn = cluster_.store(node).read();
    for (const Write& made : writes_) {
      for (const OperationId& op : made.operations) {
        if (lost_.contains(op.stamp)) continue;
        const auto pruned = pruned_up_to_.find({std::string(op.path.text()), op.kind});
        const bool may_be_gone = pruned != pruned_up_to_.end() && version_of(op) <= pruned->second;
        if (may_be_gone ? !reflects(txn, op) : !has(txn, op))
          BOOST_FAIL(op.path.text() << " lacks " << op.stamp.name());
      }
    }
  }

  void inject_fault(size_t node) {
    switch (random_.below(prunes_ ? 18 : 13)) {
      case 0: return cluster_.cut_a_link();
      case 1: return cluster_.partition({node, any_node()});
      case 2:
      case 3: return cluster_.partition({});
      case 4: return cluster_.crash(node);
      case 5: return cluster_.set_skew(node, static_cast<int64_t>(random_.below(172'800'000)) - 86'400'000);
      case 6: backups_[node] = cluster_.data_file(node); return;
      // Another node's backup makes this one a copy of that; without a backup it is wiped.
      case 7: return lose_disk(node, backups_[node]);
      case 8: return lose_disk(node, backups_[any_node()]);
      case 9: return !users_ && cluster_.size() < 7 && random_.one_in(2) ? cluster_.clone(node) : void();
      case 10:
        return cluster_.set_quality(
            node, any_node(), {2048U << random_.below(8), replication::Uptime(1000 + random_.below(8000))});
      case 11: return cluster_.set_max_size(node, used_size(node) + (400U << 10));
      case 12: return cluster_.set_max_size(node, {});
      default: return prune_some(node);
    }
  }

  void use_bucket(BucketUsers& users, size_t node) {
    if (random_.one_in(3)) users.take_turn(node);
    if (prunes_ && random_.one_in(60)) {
      users.prune(node, {.keep_last = 1 + random_.below(3)});
      for (const Write& made : writes_)
        std::ranges::for_each(made.operations, std::bind_front(&Simulation::note_pruned, this));
    }
    if (with_bucket_ == WithBucket::and_small_caches) {
      if (random_.one_in(20)) users.set_cache_size(node, 1 + random_.below(200'000));
      if (random_.one_in(5)) users.check_live_tree_is_readable(node);
      return;
    }
    std::map<std::string, std::string>& objects = users.bucket().objects;
    if (random_.one_in(50)) old_objects_ = objects;
    if (random_.one_in(150)) objects = old_objects_;
  }

  void note_pruned(const OperationId& op) {
    Stamp& greatest = pruned_up_to_[{std::string(op.path.text()), op.kind}];
    greatest = std::max(greatest, version_of(op));
  }

  void prune_some(size_t node) {
    const std::vector<OperationId> before = log_of(node);
    while_there_is_room(
        [&] { prune(cluster_.store(node), {.retention = {.keep_last = 1 + random_.below(3)}}); });
    const Transaction txn = cluster_.store(node).read();
    for (const OperationId& op : before) {
      if (!has(txn, op)) note_pruned(op);
    }
  }

  // With it goes what no other node has in its history.
  void lose_disk(size_t node, const std::string& backup) {
    // Its lease has gone on without it, so an old state would name content that is no longer kept.
    if (with_bucket_ == WithBucket::and_small_caches && !backup.empty()) return;
    cluster_.set_max_size(node, {});
    cluster_.crash(node, backup);
    std::set<Stamp> held;
    for (size_t other = 0; other < cluster_.size(); other++) {
      for (const OperationId& op : log_of(other)) held.insert(op.stamp);
    }
    for (const Write& made : writes_) {
      for (const OperationId& op : made.operations) {
        if (!held.contains(op.stamp)) lost_.insert(op.stamp);
      }
    }
  }

  Random random_;
  bool prunes_;
  WithBucket with_bucket_;
  Cluster cluster_;
  std::optional<BucketUsers> users_;
  std::map<std::string, std::string> old_objects_;
  std::vector<Write> writes_;
  std::set<Stamp> lost_;
  std::map<std::pair<std::string, Kind>, Stamp> pruned_up_to_;
  std::map<size_t, std::string> backups_;
};

void run_seeds(uint64_t count, bool prunes, WithBucket with_bucket = WithBucket::no) {
  const uint64_t first = first_seed();
  for (uint64_t seed = first; seed < first + count; seed++) {
    BOOST_TEST_INFO_SCOPE("TRLMDB_SEED=" << seed);
    Simulation(seed, prunes, with_bucket).run();
  }
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(simulation_test, LogCapture)

BOOST_AUTO_TEST_CASE(after_any_faults_all_nodes_hold_every_durable_write) {
  run_seeds(scale(25, 2000), false);
}

BOOST_AUTO_TEST_CASE(nodes_that_prune_differently_keep_order_and_lose_nothing_else) {
  run_seeds(scale(40, 2000), true);
}

BOOST_AUTO_TEST_CASE(a_bucket_that_fails_and_forgets_carries_every_write_in_order) {
  run_seeds(scale(10, 1000), false, WithBucket::that_forgets);
}

BOOST_AUTO_TEST_CASE(a_bucket_that_is_pruned_beside_writers_keeps_what_capped_nodes_need) {
  run_seeds(scale(10, 1000), true, WithBucket::and_small_caches);
}

BOOST_AUTO_TEST_CASE(in_a_full_mesh_each_node_gets_a_payload_about_once) {
  Random random;
  Cluster cluster({5, full_mesh(5)}, random);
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
    Cluster cluster({2, full_mesh(2)}, random);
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
  Cluster cluster({3, full_mesh(3)}, random);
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

BOOST_AUTO_TEST_CASE(a_small_write_needs_no_word_from_the_peer) {
  Random random;
  Cluster cluster({2, full_mesh(2)}, random);
  put(cluster.store(0), "t/f", "first");
  BOOST_REQUIRE(cluster.converge());
  put(cluster.store(0), "t/f", "second");
  cluster.deafen(0);
  BOOST_TEST(
      cluster.step_until([&] { return get(cluster.store(1), "t/f") == "second"; }, std::chrono::seconds(2)));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
