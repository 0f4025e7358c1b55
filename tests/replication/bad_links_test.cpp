#include "tests/replication/cluster.hpp"

namespace trlmdb::test {
namespace {

using namespace std::chrono_literals;

struct BadLink {
  // Connections of 4 s at 2 KiB/s. Most of what the link carries must be put to use.
  void expect_to_arrive_in_pieces(uint64_t size) {
    cluster.set_quality(0, 1, {2048, 4s});
    BOOST_TEST(
        cluster.step_until([&] { return describe_tree(cluster.store(1)) == wanted; }, 1s * (size / 1024)));
    BOOST_TEST(cluster.converge());
  }
  void remember_what_is_wanted() { wanted = describe_tree(cluster.store(0)); }

  LogCapture log;
  Random random;
  Cluster cluster{{2, full_mesh(2)}, random};
  std::string wanted;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(bad_links_test, BadLink)

BOOST_AUTO_TEST_CASE(small_files_arrive_over_connections_of_a_few_seconds) {
  for (int i = 0; i < 40; i++) put(cluster.store(0), "t/" + std::to_string(i), random.bytes(2000));
  remember_what_is_wanted();
  expect_to_arrive_in_pieces(100'000);
}

BOOST_AUTO_TEST_CASE(so_does_a_chunk_that_takes_many_of_them) {
  put(cluster.store(0), "t/large", random.bytes(500'000));
  for (int i = 0; i < 30; i++) put(cluster.store(0), "t/behind-" + std::to_string(i), random.bytes(300));
  remember_what_is_wanted();
  expect_to_arrive_in_pieces(500'000);
}

BOOST_AUTO_TEST_CASE(so_does_a_large_value_that_is_not_in_chunks) {
  Writer writer = cluster.store(0).write();
  writer.put(key_at("t/whole"), random.bytes(200'000));
  writer.commit();
  remember_what_is_wanted();
  expect_to_arrive_in_pieces(200'000);
}

BOOST_AUTO_TEST_CASE(a_long_transaction_survives_cuts_and_restarts_and_shows_whole) {
  Writer writer = cluster.store(0).write();
  for (int i = 0; i < 200; i++) put(writer, "t/" + std::to_string(i), random.bytes(1000));
  writer.commit();
  cluster.set_quality(0, 1, {4096, 4s});
  for (int restarts = 0; restarts < 30 && cluster.store(1).read().ledger().live_files == 0; restarts++) {
    cluster.pass(6s);
    cluster.crash(1);
  }
  BOOST_TEST(cluster.store(1).read().ledger().live_files == 200U);
}

BOOST_AUTO_TEST_CASE(small_values_are_compressed) {
  std::string text;
  for (int line = 0; line < 300; line++) text += "setting_" + std::to_string(line) + " = its usual value\n";
  for (int i = 0; i < 100; i++) put(cluster.store(0), "t/" + std::to_string(i), text + std::to_string(i));
  BOOST_REQUIRE(cluster.converge());
  BOOST_TEST(cluster.bytes_received(1) < 100 * text.size() / 4);
}

BOOST_AUTO_TEST_CASE(a_transfer_one_way_does_not_hold_up_the_other) {
  cluster.set_quality(0, 1, {20 << 10});
  put(cluster.store(0), "t/large", random.bytes(3'000'000));
  cluster.pass(20s);
  BOOST_TEST(cluster.status(1, 0).incoming == 1U);
  put(cluster.store(1), "t/back", "x");
  BOOST_TEST(cluster.step_until([&] { return get(cluster.store(0), "t/back").has_value(); }, 3s));
}

BOOST_AUTO_TEST_CASE(a_slow_link_does_not_hold_up_a_fast_one) {
  Cluster mesh({3, full_mesh(3)}, random);
  BOOST_REQUIRE(mesh.converge());
  mesh.set_quality(0, 1, {10 << 10});
  put(mesh.store(0), "t/large", random.bytes(3'000'000));
  BOOST_REQUIRE(mesh.wait(0, {.peer = "2"}));
  put(mesh.store(2), "t/small", "x");
  BOOST_TEST(mesh.step_until([&] { return get(mesh.store(1), "t/small").has_value(); }, 6s));
  BOOST_TEST(mesh.bytes_received(1) < 3'500'000U);
}

BOOST_AUTO_TEST_CASE(two_slow_links_share_a_file_out) {
  Cluster mesh({3, full_mesh(3)}, random);
  mesh.partition({2});
  put(mesh.store(0), "t/large", random.bytes(8'000'000));
  BOOST_REQUIRE(mesh.wait(0, {.peer = "1"}));
  mesh.partition({});
  for (const size_t source : {0U, 1U}) mesh.set_quality(source, 2, {200 << 10});
  BOOST_TEST(mesh.wait(2, {}, 32s));
  BOOST_TEST(mesh.bytes_received(2) < 9'000'000U);
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
