#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/replication/cluster.hpp"

namespace trlmdb::test {
namespace {

using namespace std::chrono_literals;

struct TwoNodes {
  Store& giver() { return cluster.store(0); }
  Store& taker() { return cluster.store(1); }
  bool taker_has(std::string_view path) {
    return tree::find(taker().read(), Path::parse(path), Kind::file).has_value();
  }
  bool comes(std::string_view path) {
    return cluster.step_until([&] { return taker_has(path); }, 10s);
  }
  bool taker_says(std::string_view words) {
    return cluster.step_until([&] { return contains(cluster.status(1, 0).last_error, words); }, 10s);
  }
  void keep_newest() { prune(giver(), {.retention = {.keep_last = 1}}); }

  void put_and_damage(std::string_view path, const std::string& value) {
    put(giver(), path, value);
    std::string data = cluster.data_file(0);
    data.at(data.find(value.substr(value.size() / 2, 8))) ^= 1;
    cluster.crash(0, data);
  }

  LogCapture log;
  Random random;
  Cluster cluster{{2, full_mesh(2)}, random};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(catching_up_test, TwoNodes)

BOOST_AUTO_TEST_CASE(after_pruning_a_marker_never_shows_before_its_data) {
  for (const std::set<size_t>& of_protocol_1 : {std::set<size_t>{}, {1}}) {
    Cluster chain({3, {{1, 0}, {2, 1}}, false, of_protocol_1}, random);
    put(chain.store(0), "t/early", "x");
    BOOST_REQUIRE(chain.converge());
    put(chain.store(0), "t/data", random.bytes(500'000));
    put(chain.store(0), "t/ready", "yes");
    put(chain.store(0), "t/data", random.bytes(500'000));
    prune(chain.store(0), {.retention = {.keep_last = 1}});
    for (const size_t node : {1U, 2U}) chain.set_quality(node - 1, node, {200 << 10});
    for (const size_t node : {1U, 2U}) {
      BOOST_REQUIRE(chain.step_until([&] { return get(chain.store(node), "t/ready").has_value(); }));
      BOOST_TEST(get(chain.store(node), "t/data").has_value());
    }
  }
}

BOOST_AUTO_TEST_CASE(a_new_node_gets_the_present_first_and_history_after) {
  put(giver(), "t/password", "secret");
  for (int i = 1; i <= 20; i++) {
    put(giver(), "t/data", random.bytes(300'000));
    put(giver(), "t/config", std::to_string(i));
  }
  remove(giver(), "t/password");
  cluster.set_quality(0, 1, {500 << 10});
  BOOST_REQUIRE(cluster.step_until([&] { return taker().read().ledger().live_files > 0; }));
  BOOST_TEST(describe_tree(taker()) == describe_tree(giver()));
  BOOST_TEST(cluster.bytes_received(1) < 320'000U);
  BOOST_TEST(cluster.status(1, 0).incoming > 30U);

  cluster.pass(3s);
  cluster.crash(1);
  BOOST_TEST(cluster.status(0, 1).behind > 0U);
  BOOST_REQUIRE(cluster.step_until([&] {
    BOOST_REQUIRE(!taker_has("t/password") && taker().read().row_count(Table::conflicts) == 0);
    return taker().read().ledger().versions == giver().read().ledger().versions;
  }));
  BOOST_TEST(describe_history(taker()) == describe_history(giver()));
  BOOST_TEST(cluster.bytes_received(1) < 6'600'000U);
}

BOOST_AUTO_TEST_CASE(a_file_too_large_leaves_room_and_is_passed_once_it_is_removed) {
  cluster.set_max_size(1, 16 << 20);
  put(giver(), "t/large", "small at first");
  BOOST_REQUIRE(cluster.converge());
  put(giver(), "t/large", random.bytes(24'000'000));
  put(giver(), "t/later", "x");
  BOOST_TEST(taker_says("cannot take t/large"));
  BOOST_TEST(cluster.step_until([&] { return contains(cluster.status(0, 1).last_error, "do not fit"); }, 1s));
  BOOST_TEST(taker().read().used_size() < 1'000'000U);
  const uint64_t wasted = cluster.bytes_received(1);
  cluster.pass(60s);
  BOOST_TEST(!taker_has("t/later"));

  remove(giver(), "t/large");
  BOOST_TEST(comes("t/later"));
  BOOST_TEST(taker_says("history lacks a version of t/large"));
  BOOST_TEST(!cluster.wait(0, {}, 5s));
  keep_newest();
  BOOST_TEST(cluster.wait(0, {}, 5s));
  BOOST_TEST(cluster.status(1, 0).last_error == "");
  BOOST_TEST(describe_tree(taker()) == describe_tree(giver()));
  BOOST_TEST(cluster.bytes_received(1) < wasted + 100'000);
}

BOOST_AUTO_TEST_CASE(damage_stops_one_direction_and_only_until_the_file_is_replaced) {
  for (const size_t size : {1000U, 100'000U}) {
    const std::string later = "t/later-" + std::to_string(size);
    put_and_damage("t/f", random.bytes(size));
    put(giver(), later, "x");
    BOOST_TEST(taker_says("cannot take t/f"));
    BOOST_TEST(contains(cluster.status(0, 1).last_error, "check --repair"));
    put(taker(), later + "-back", random.bytes(500'000));
    BOOST_TEST(cluster.step_until([&] { return get(giver(), later + "-back").has_value(); }, 10s));
    BOOST_TEST(!taker_has(later));

    put(giver(), "t/f", "sound");
    BOOST_TEST(comes(later));
    keep_newest();
    BOOST_TEST(cluster.converge());
  }
}

BOOST_AUTO_TEST_CASE(a_sender_mends_its_damage_from_another_peer) {
  Cluster hub({3, star(3), false}, random);
  hub.partition({2});
  const std::string value = random.bytes(100'000);
  put(hub.store(0), "t/f", value);
  BOOST_REQUIRE(hub.wait(1));
  std::string data = hub.data_file(0);
  data.at(data.find(value.substr(500, 8))) ^= 1;
  hub.crash(0, data);
  BOOST_REQUIRE(hub.converge());
  BOOST_CHECK(get(hub.store(2), "t/f") == value);
  BOOST_TEST(problems(hub.store(0)) == "");
}

// As after a virtual machine was put back with its memory, which no witness can see.
BOOST_AUTO_TEST_CASE(live_trees_that_differ_in_silence_are_noticed_and_mended) {
  const Path path = Path::parse("t/key");
  put(giver(), path.text(), "k");
  BOOST_REQUIRE(cluster.converge());
  Writer amender = giver().write();
  amender.amend(path, tree::find(amender, path, Kind::file).value(), {.mode = 0600}, Attributes::mode_field);
  amender.commit();
  Writer forger = taker().write();
  lineage::note_pruned(forger, changes_in(giver()).back().op);
  forger.commit();

  BOOST_TEST(cluster.step_until([&] { return cluster.status(1, 0).differs; }, 5s));
  BOOST_TEST(cluster.wait(1));
  BOOST_TEST(describe_tree(taker()) == describe_tree(giver()));
  BOOST_TEST(contains(LogCapture::text(), "live files differ"));
}

BOOST_AUTO_TEST_CASE(copies_of_a_store_are_told_apart_and_each_is_waited_for) {
  BOOST_REQUIRE(cluster.converge());
  for (int copies = 0; copies < 6; copies++) cluster.clone(1);
  BOOST_REQUIRE(cluster.converge());
  std::set<std::optional<uint64_t>> ids;
  for (const auto& peer : cluster.replicator(0).status().peers) ids.insert(peer.copy);
  BOOST_TEST(ids.size() == 7U);

  cluster.set_quality(0, 7, {50 << 10});
  put(giver(), "t/f", random.bytes(500'000));
  BOOST_REQUIRE(cluster.wait(0));
  BOOST_TEST(get(cluster.store(7), "t/f").has_value());
}

BOOST_AUTO_TEST_CASE(a_node_that_has_had_a_peer_before_still_gets_a_new_ones_present_first) {
  Cluster three({3, {{1, 2}}}, random);
  put(three.store(2), "t/own", "x");
  BOOST_REQUIRE(three.converge());
  put(three.store(0), "t/password", "secret");
  for (int i = 0; i < 10; i++) put(three.store(0), "t/data", random.bytes(100'000));
  remove(three.store(0), "t/password");
  three.join(1, 0);
  for (const size_t node : {1U, 2U}) three.set_quality(0, node, {100 << 10});
  BOOST_TEST(three.step_until([&] {
    BOOST_REQUIRE(!get(three.store(1), "t/password") && !get(three.store(2), "t/password"));
    return versions(three.store(2), "t/password").size() == 2;
  }));
}

BOOST_AUTO_TEST_CASE(a_losing_side_that_is_too_large_holds_nothing_up) {
  cluster.set_max_size(1, 4 << 20);
  put(giver(), "t/first", "x");
  BOOST_REQUIRE(cluster.converge());
  cluster.partition({1});
  put(giver(), "t/f", random.bytes(6'000'000));
  cluster.pass(1s);
  put(taker(), "t/f", "later, and small");
  put(giver(), "t/later", "x");
  cluster.heal();
  BOOST_TEST(comes("t/later"));
}

BOOST_AUTO_TEST_CASE(files_that_fit_only_one_by_one_are_not_fetched_over_and_over) {
  cluster.set_max_size(1, 8 << 20);
  put(giver(), "t/clock", "0");
  for (int i = 0; i < 10; i++) put(giver(), "t/" + std::to_string(i), random.bytes(1'000'000));
  for (int second = 1; second <= 60; second++) {
    put(giver(), "t/clock", std::to_string(second));
    cluster.pass(1s);
  }
  BOOST_TEST(taker_says("must show all at once"));
  BOOST_TEST(cluster.bytes_received(1) < 33'000'000U);
}

BOOST_AUTO_TEST_CASE(what_was_left_out_comes_after_all_if_a_rollback_undoes_its_replacement) {
  put(giver(), "t/f", "first");
  for (int i = 0; i < 50; i++) put(giver(), "t/" + std::to_string(i), random.bytes(2000));
  const std::string backup = cluster.data_file(0);
  put(giver(), "t/f", "lost");
  cluster.set_quality(0, 1, {10 << 10});
  cluster.pass(4s);
  cluster.crash(0, backup);
  BOOST_REQUIRE(cluster.converge());
  BOOST_CHECK(get(taker(), "t/f") == "first");
  BOOST_TEST(!contains(LogCapture::text(), "live files differ"));
}

BOOST_AUTO_TEST_CASE(a_conflict_with_a_large_losing_side_is_listed_behind_a_node_that_is_catching_up) {
  Cluster chain({4, {{1, 0}}, false}, random);
  chain.partition({1});
  put(chain.store(1), "t/f", random.bytes(1'500'000));
  chain.pass(1s);
  put(chain.store(0), "t/f", "wins");
  chain.heal();
  BOOST_REQUIRE(chain.wait(1));
  put(chain.store(1), "t/f", "later, by the loser's writer");
  BOOST_REQUIRE(chain.wait(1));
  put(chain.store(0), "t/f", "latest");
  chain.set_quality(0, 2, {100 << 10});
  chain.join(2, 0);
  BOOST_REQUIRE(chain.step_until([&] { return versions(chain.store(2), "t/f").size() >= 3; }));
  chain.join(3, 2);
  BOOST_REQUIRE(chain.converge());
  for (const size_t node : {0U, 2U, 3U})
    BOOST_TEST(lineage::in_conflict(chain.store(node).read(), Path::parse("t/f")));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
