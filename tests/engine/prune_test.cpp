#include "engine/upkeep/prune.hpp"

#include <filesystem>

#include "engine/content/blocks.hpp"
#include "engine/index/history.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/upkeep/copy.hpp"
#include "engine/upkeep/purge.hpp"
#include "tests/support/random_writes.hpp"

namespace trlmdb::test {
namespace {

using namespace std::chrono_literals;
using Values = std::vector<std::string>;

struct AgingStore {
  void put_daily(std::initializer_list<const char*> values) {
    for (const char* value : values) {
      now = now.plus_ms(86'400'000);
      put(store, "t/f", value);
    }
  }
  void keep_newest() { prune(store, {.retention = {.keep_last = 1}}); }
  uint64_t block_count() const { return store.read().row_count(Table::blocks); }

  Instant now = Instant::now();
  TempDir folder;
  Store store{folder / "store",
              {.create = StoreOptions::Create::in_empty_folder, .clock = [this] { return now; }}};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(prune_test, AgingStore)

BOOST_AUTO_TEST_CASE(a_version_goes_only_if_no_rule_keeps_it) {
  put_daily({"1", "2", "3", "4", "5", "6"});
  BOOST_TEST(prune(store, {}).versions == 0U);
  BOOST_TEST(prune(store, {.retention = {.keep_last = 1}, .dry_run = true}).versions == 5U);
  prune(store, {.retention = {.keep = 1h, .keep_last = 5}});
  BOOST_TEST(versions(store, "t/f") == (Values{"2", "3", "4", "5", "6"}));
  prune(store, {.retention = {.keep = 60h, .keep_last = 1}});
  BOOST_TEST(versions(store, "t/f") == (Values{"3", "4", "5", "6"}));
  remove(store, "t/f");
  now = now.plus_ms(86'400'000);
  prune(store, {.retention = {.keep = 1s}});
  BOOST_TEST(versions(store, "t/f") == Values{"-"});
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(snapshots_and_conflicts_keep_their_versions) {
  Store other(folder / "other", creating);
  put(other, "t/f", "rival");
  put_daily({"1", "2"});
  Writer writer = store.write();
  snapshots::create(writer, "kept", now);
  writer.commit();
  put_daily({"3", "4"});
  pour(other, store);
  keep_newest();
  BOOST_TEST(versions(store, "t/f") == (Values{"rival", "2", "4"}));
}

BOOST_AUTO_TEST_CASE(pinned_content_stays_until_it_is_let_go) {
  put(store, "t/f", Random().bytes(500'000));
  const Entry entry = *tree::find(store.read(), Path::parse("t/f"), Kind::file);
  Locks::Pin pin = store.locks().pin(entry.stamp, entry.content);
  put(store, "t/f", "small");
  keep_newest();
  BOOST_TEST(versions(store, "t/f").size() == 2U);
  pin.reset();
  keep_newest();
  BOOST_TEST(block_count() == 0U);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(the_blocks_of_a_crashed_write_are_freed_but_not_those_of_a_live_one) {
  std::optional<File> building = store.locks().shared(Locks::Role::building);
  const Block block = Block::chunk("never named by a version", false);
  Writer writer = store.write();
  blocks::add(writer, block.ref.hash, block.encoded);
  writer.commit();
  keep_newest();
  BOOST_TEST(block_count() == 1U);
  building.reset();
  keep_newest();
  BOOST_TEST(block_count() == 0U);
}

BOOST_AUTO_TEST_CASE(a_purge_takes_what_a_cut_transfer_left_though_another_is_running) {
  const File running = store.locks().shared(Locks::Role::building);
  const Block block = Block::chunk("a part of the secret", false);
  Writer writer = store.write();
  blocks::add(writer, block.ref.hash, block.encoded, blocks::Loose::received);
  writer.commit();
  purge::issue(store, {Path::parse("secret"), "node", Instant::now()});
  purge::finish(store);
  BOOST_TEST(block_count() == 0U);
}

BOOST_AUTO_TEST_CASE(random_pruning_changes_neither_the_tree_nor_a_snapshot) {
  Random random;
  const auto amended_in = [&](const char* snapshot) {
    std::vector<std::optional<Entry>> entries;
    const Transaction txn = store.read();
    for (const char* path : {"f", "t/a", "t/b", "t/a/x", "u/deep"}) {
      entries.push_back(
          history::entry_at(txn, Path::parse(path), Kind::file, parse_moment(txn, snapshot, now)));
    }
    return entries;
  };
  for (int round = 0; round < 10; round++) {
    const std::string name = "s" + std::to_string(round);
    for (int step = 0; step < 60; step++) {
      write_at_random(store, random, true);
      if (step != 30) continue;
      Writer writer = store.write();
      snapshots::create(writer, name, now);
      writer.commit();
    }
    const std::string tree = describe_tree(store);
    const auto snapshot = amended_in(name.c_str());
    keep_newest();
    BOOST_REQUIRE_EQUAL(describe_tree(store), tree);
    BOOST_REQUIRE(amended_in(name.c_str()) == snapshot);
    BOOST_REQUIRE_EQUAL(problems(store), "");
  }
}

BOOST_AUTO_TEST_CASE(under_endless_overwrites_the_size_levels_off) {
  Random random;
  std::vector<uint64_t> sizes;
  for (int round = 0; round < 40; round++) {
    for (int i = 0; i < 20; i++) {
      put(store, "t/" + std::to_string(i % 4), random.bytes(i % 2 == 0 ? 1000 : 100'000));
    }
    keep_newest();
    sizes.push_back(store.environment().allocated_size());
  }
  BOOST_TEST(sizes.back() < sizes[9] * 3 / 2);
}

BOOST_AUTO_TEST_CASE(after_compacting_no_file_holds_what_was_pruned) {
  const std::string path = folder / "secretive";
  const std::string secret = Random().bytes(24);
  {
    Store secretive(path, creating);
    for (const size_t padding : {0U, 3000U, 100'000U}) {
      put(secretive, "t/f", secret + Random(padding).bytes(padding));
    }
    put(secretive, "t/f", "harmless");
    prune(secretive, {.retention = {.keep_last = 1}});
    BOOST_TEST(failure_of([&] { compact(path); }).code() == EBUSY);
  }
  BOOST_TEST(contains(read_file(path + "/data.mdb"), secret));
  const Compaction result = compact(path);
  BOOST_TEST(result.size_after < result.size_before);
  for (const auto& entry : std::filesystem::recursive_directory_iterator(path)) {
    BOOST_TEST(!contains(read_file(entry.path()), secret));
  }
  BOOST_TEST(*get(Store(path), "t/f") == "harmless");
}

BOOST_AUTO_TEST_CASE(an_age_counts_from_when_a_version_was_replaced_on_this_node) {
  put_daily({"old"});
  Store away(folder / "away", {.create = creating.create, .clock = [this] { return now; }});
  pour(store, away);
  remove(away, "t/f");
  put(store, "t/g", "old");
  now = now.plus_ms(int64_t{40} * 86'400'000);
  remove(store, "t/g");
  pour(away, store);
  BOOST_TEST(prune(store, {.retention = {.keep = 24h}}).versions == 0U);
  now = now.plus_ms(2 * 86'400'000);
  BOOST_TEST(prune(store, {.retention = {.keep = 24h}}).versions == 2U);
}

BOOST_AUTO_TEST_CASE(after_any_pruning_a_moment_reads_as_it_was_or_says_that_it_cannot) {
  Random random;
  const auto state_at = [](const Store& looked_at, Instant time) {
    std::vector<history::Past> files;
    for (const char* path : {"f", "t/a", "t/b", "t/a/x", "u/deep"}) {
      files.push_back(history::look(looked_at.read(), Path::parse(path), Kind::file, Moment::at(time)));
    }
    return files;
  };
  std::map<Instant, std::vector<history::Past>> truth;
  size_t refused = 0;
  for (int round = 0; round < 12; round++) {
    for (int step = 0; step < 25; step++) {
      now = now.plus_ms(3'600'000);
      write_at_random(store, random, false);
      truth[now.plus_ms(1)] = state_at(store, now.plus_ms(1));
    }
    if (random.one_in(2)) {
      Writer writer = store.write();
      snapshots::create(writer, "s" + std::to_string(round), now);
      writer.commit();
    }
    prune(store, {.retention = {.keep = 10h, .keep_last = 1 + random.below(4)}});
    Store newcomer(folder / ("peer" + std::to_string(round)), creating);
    pour(store, newcomer);
    for (const auto& [time, files] : truth) {
      for (const Store* node : {&store, &newcomer}) {
        const auto shown = state_at(*node, time);
        for (size_t i = 0; i < files.size(); i++) {
          refused += shown[i].pruned ? 1U : 0U;
          if (node == &store && time > now.plus_ms(-36'000'000)) {
            BOOST_REQUIRE(!shown[i].pruned && shown[i].entry == files[i].entry);
          }
          BOOST_REQUIRE(shown[i].pruned ||
                        shown[i].entry.value_or(Entry{}).stamp == files[i].entry.value_or(Entry{}).stamp);
        }
      }
    }
  }
  BOOST_TEST(refused > 0U);
}

BOOST_AUTO_TEST_CASE(the_losing_side_of_a_conflict_ages_from_when_that_was_settled) {
  Store other(folder / "other", creating);
  put(other, "t/f", "rival");
  put_daily({"1"});
  pour(other, store);
  now = now.plus_ms(int64_t{40} * 86'400'000);
  Writer writer = store.write();
  writer.settle_conflict(Path::parse("t/f"), tree::find(writer, Path::parse("t/f"), Kind::file).value());
  writer.commit();
  BOOST_TEST(prune(store, {.retention = {.keep = 24h}}).versions == 0U);
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
