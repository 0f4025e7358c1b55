#include "tests/replication/cluster.hpp"

namespace trlmdb::test {
namespace {

using namespace replication;
using namespace std::chrono_literals;

bool is_member(Cluster& cluster, size_t node, size_t other) {
  return cluster.roster(node).view().find(cluster.key(other)) != nullptr;
}

bool holds_file(Cluster& cluster, size_t node, std::string_view path) {
  return get(cluster.store(node), path).has_value();
}

// As a node that ignores its role would.
void write_by_force(Store& store, const std::string& path) {
  Writer writer = store.write();
  writer.apply(Operation::from_original({writer.time(), 1, 1}, key_at(path), "x"), "x");
  writer.commit();
}

// Joins, removals and expulsions at random, during partitions.
class Politics {
 public:
  explicit Politics(uint64_t seed) : random_(seed), cluster_({size, {}}, random_) {}

  void run() {
    for (int step = 0; step < 300; step++) {
      if (random_.one_in(5)) act(random_.below(size), random_.below(size));
      cluster_.step();
    }
    cluster_.partition({});
    cluster_.pass(25s);
    for (size_t node = 0; node < size; node++) {
      for (const auto& [path, barred] : secrets_)
        BOOST_REQUIRE_MESSAGE(node != barred || !holds_file(cluster_, node, path), path);
      for (const auto& [path, reader] : forced_)
        BOOST_REQUIRE_MESSAGE(node == reader || !holds_file(cluster_, node, path), path);
      for (size_t other = 0; other < size; other++) check_agreement(node, other);
    }
  }

 private:
  static constexpr size_t size = 6;

  void act(size_t node, size_t other) {
    const std::string path = "t/" + std::to_string(written_++);
    const Membership& view = cluster_.roster(node).view();
    const Member* const member = view.find(cluster_.key(other));
    const uint64_t choice = random_.below(20);
    if (choice < 3) return cluster_.partition(choice == 0 ? std::set<size_t>{} : std::set{node, other});
    if (choice == 3) return cluster_.crash(node);
    if (readers_.contains(node)) {
      write_by_force(cluster_.store(node), path);
      forced_.emplace(path, node);
    } else if (choice < 11 && node != other && !readers_.contains(other) &&
               !view.expeller_of(cluster_.key(other))) {
      const bool read_only = !used_.contains(other) && random_.one_in(4);
      cluster_.join(other, node, read_only ? Tie::reader : Tie::writer);
      if (read_only) readers_.insert(other);
      used_.insert({node, other});
    } else if (choice < 14 && member != nullptr && member->paired) {
      cluster_.remove(node, other);
    } else if (choice < 16 && member != nullptr) {
      cluster_.expel(node, other);
      put(cluster_.store(node), path, "after the expulsion");
      secrets_.emplace(path, other);
    } else {
      put(cluster_.store(node), path, "x");
    }
  }

  void check_agreement(size_t node, size_t other) {
    const auto gives_to = [&](size_t from, size_t to) {
      return !readers_.contains(from) && cluster_.replicator(from).is_connected(std::to_string(to));
    };
    if (!gives_to(node, other) || !gives_to(other, node)) return;
    BOOST_REQUIRE_MESSAGE(cluster_.roster(node).digest() == cluster_.roster(other).digest(),
                          node << " and " << other << " have other records" << cluster_.describe());
    BOOST_REQUIRE_EQUAL(describe_tree(cluster_.store(node)), describe_tree(cluster_.store(other)));
  }

  Random random_;
  Cluster cluster_;
  size_t written_ = 0;
  std::set<size_t> used_;
  std::set<size_t> readers_;
  std::map<std::string, size_t> secrets_;  // With the node that must never get each.
  std::map<std::string, size_t> forced_;   // With the only node that may have each.
};

struct Seeded : LogCapture {
  Random random;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(members_test, Seeded)

BOOST_AUTO_TEST_CASE(whatever_happens_apart_the_expelled_get_nothing_new_and_readers_give_nothing) {
  const uint64_t first = first_seed();
  for (uint64_t seed = first; seed < first + scale(15, 1000); seed++) {
    BOOST_TEST_INFO_SCOPE("TRLMDB_SEED=" << seed);
    Politics(seed).run();
  }
}

BOOST_AUTO_TEST_CASE(members_go_on_without_their_inviter_unless_introductions_are_off) {
  for (const bool introductions : {true, false}) {
    Cluster cluster({4, star(4), introductions}, random);
    BOOST_REQUIRE(cluster.wait(1, {.all = true}) && cluster.converge());
    cluster.partition({0});
    put(cluster.store(1), "t/f", "x");
    cluster.pass(30s);
    BOOST_TEST(holds_file(cluster, 3, "t/f") == introductions);
  }
}

BOOST_AUTO_TEST_CASE(a_removal_cuts_off_all_that_hung_on_it_and_an_expulsion_only_one) {
  for (const bool expels : {false, true}) {
    Cluster cluster({5, {{1, 0}, {2, 1}, {3, 0}}}, random);
    BOOST_REQUIRE(cluster.converge() && cluster.wait(0, {.all = true}));
    cluster.partition({0});
    expels ? cluster.expel(0, 1) : cluster.remove(0, 1);
    cluster.join(4, 1);
    cluster.pass(5s);
    cluster.partition({});
    put(cluster.store(0), "t/f", "x");
    cluster.pass(30s);
    for (const size_t node : {1U, 2U, 3U, 4U}) {
      const bool stays = node == 3 || (node == 2 && expels);
      BOOST_TEST(is_member(cluster, 0, node) == stays);
      BOOST_TEST(holds_file(cluster, node, "t/f") == stays);
    }
  }
}

BOOST_AUTO_TEST_CASE(two_that_ended_their_pairing_sync_through_others_until_they_pair_anew) {
  Cluster cluster({3, full_mesh(3)}, random);
  BOOST_REQUIRE(cluster.converge());
  cluster.remove(0, 1);
  put(cluster.store(0), "t/f", "x");
  cluster.pass(30s);
  BOOST_TEST((holds_file(cluster, 1, "t/f") && !cluster.replicator(0).is_connected("1")));
  cluster.join(1, 0);
  BOOST_TEST(cluster.wait(0, {.peer = "1"}));
}

BOOST_AUTO_TEST_CASE(a_removed_node_cannot_sign_itself_back_in) {
  Cluster cluster({3, star(3)}, random);
  BOOST_REQUIRE(cluster.converge());
  cluster.remove(0, 1);
  cluster.pass(5s);
  for (const size_t other : {0U, 2U})
    cluster.roster(1).pair(cluster.key(other), std::to_string(other), Tie::writer,
                           {{std::to_string(other), 1}});
  cluster.roster(1).expel(cluster.key(2), "2");
  const Record& expulsion = *cluster.roster(1).find(Record::Kind::expulsion, cluster.key(1), cluster.key(2));
  cluster.roster(0).take(Encoder().string(expulsion.bytes).bytes(), Roster::From::anyone);
  cluster.pass(30s);
  BOOST_TEST((!is_member(cluster, 0, 1) && !is_member(cluster, 2, 1) && is_member(cluster, 0, 2)));

  std::string forged = expulsion.bytes;
  forged.front() ^= 1;
  BOOST_TEST(failure_of([&] {
               cluster.roster(0).take(Encoder().string(forged).bytes(), Roster::From::writer);
             }).code() == EBADMSG);
}

BOOST_AUTO_TEST_CASE(a_restored_node_hears_a_second_member_before_it_trusts_its_list) {
  Cluster cluster({4, star(4)}, random);
  put(cluster.store(0), "t/early", "x");
  BOOST_REQUIRE(cluster.converge());
  const std::string backup = cluster.data_file(0);
  cluster.partition({1});
  cluster.expel(2, 1);
  for (const char* value : {"1", "2"}) put(cluster.store(0), "t/early", value);
  cluster.pass(5s);

  cluster.partition({0, 1});
  cluster.crash(0, backup);
  put(cluster.store(0), "t/secret", "x");
  cluster.pass(15s);
  BOOST_TEST(cluster.replicator(0).is_connected("1"));
  cluster.partition({});
  cluster.pass(30s);
  BOOST_TEST((!holds_file(cluster, 1, "t/secret") && holds_file(cluster, 3, "t/secret")));
}

BOOST_AUTO_TEST_CASE(waiting_for_all_covers_members_that_cannot_be_called) {
  Cluster cluster({5, {{1, 0}, {2, 1}, {3, 2}, {4, 2}}, false, {4}}, random);
  BOOST_REQUIRE(cluster.converge());
  cluster.pass(1s);
  cluster.set_quality(2, 3, {50 << 10});
  cluster.set_quality(2, 4, {20 << 10});
  put(cluster.store(0), "t/there", random.bytes(200'000));
  put(cluster.store(3), "t/back", random.bytes(200'000));
  BOOST_REQUIRE(cluster.wait(0, {.all = true}));
  BOOST_TEST((holds_file(cluster, 3, "t/there") && holds_file(cluster, 4, "t/there") &&
              holds_file(cluster, 0, "t/back")));
  cluster.partition({3});
  BOOST_TEST(!cluster.wait(0, {.all = true}, 30s));
}

BOOST_AUTO_TEST_CASE(a_large_cluster_keeps_few_links_and_outlives_its_inviter) {
  constexpr size_t size = 24;
  Cluster cluster({size, star(size)}, random);
  cluster.pass(5s);
  BOOST_TEST(std::ranges::count(cluster.replicator(1).status().peers, true, &PeerStatus::connected) <= 3);
  const uint64_t before = cluster.traffic();
  put(cluster.store(1), "t/large", random.bytes(1'000'000));
  BOOST_REQUIRE(cluster.wait(1, {.all = true}));
  BOOST_TEST(cluster.traffic() - before < size * 1'100'000);

  cluster.partition({0, 5, 6, 7});
  put(cluster.store(1), "t/f", "x");
  cluster.pass(30s);
  for (size_t node = 8; node < size; node++) BOOST_TEST(holds_file(cluster, node, "t/f"));
}

BOOST_AUTO_TEST_CASE(an_old_configuration_gives_no_reader_its_writing_back) {
  Cluster cluster({3, star(3)}, random);
  BOOST_REQUIRE(cluster.converge());
  const std::string backup = cluster.data_file(0);
  cluster.roster(0).pair(cluster.key(2), "2", Tie::reader);
  cluster.pass(2s);
  for (const std::string& data : {backup, std::string()}) {
    cluster.crash(0, data);
    cluster.pass(10s);
    cluster.crash(0);
    BOOST_TEST(cluster.roster(0).view().find(cluster.key(2))->read_only);
  }
}

BOOST_AUTO_TEST_CASE(a_node_that_has_left_says_so_to_those_that_still_call_it) {
  Cluster cluster({3, star(3)}, random);
  BOOST_REQUIRE(cluster.converge() && cluster.wait(1, {.all = true}));
  cluster.partition({0});
  cluster.remove(2, 0);
  cluster.expel(1, 0);
  cluster.pass(10s);
  BOOST_TEST(!is_member(cluster, 1, 2));
}

BOOST_AUTO_TEST_CASE(a_wait_follows_the_joins_and_removals_that_it_hears_of) {
  Cluster cluster({4, star(3)}, random);
  BOOST_REQUIRE(cluster.converge() && cluster.wait(1, {.all = true}));
  cluster.partition({1});
  cluster.join(3, 0);
  cluster.pass(15s);
  cluster.partition({3});
  BOOST_TEST(!cluster.wait(1, {.all = true}, 30s));

  cluster.partition({1, 3});
  cluster.pass(15s);
  cluster.remove(0, 3);
  cluster.partition({3});
  BOOST_TEST(cluster.wait(1, {.all = true}, 30s));

  cluster.partition({1});
  cluster.pass(15s);
  cluster.expel(0, 2);
  cluster.partition({2});
  BOOST_TEST(failure_of([&] { cluster.wait(1, {.peer = "2"}); }).code() == ENOENT);
}

BOOST_AUTO_TEST_CASE(a_trust_line_that_goes_is_a_removal_under_a_new_name_too_and_else_a_warning) {
  Cluster cluster({4, star(4)}, random);
  BOOST_REQUIRE(cluster.converge());
  Config config = cluster.replicator(0).config();
  config.node = "renamed";
  config.trust.erase("1");
  cluster.replicator(0).reconfigure(config);
  BOOST_TEST(!is_member(cluster, 0, 1));

  cluster.crash(0, "");
  cluster.roster(0).note_new_configuration();
  config.node = "0";
  config.trust.erase("2");
  cluster.replicator(0).reconfigure(config);
  cluster.pass(30s);
  BOOST_TEST(contains(text(), "peer 2: it is paired with this node, but has no `trust` line"));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
