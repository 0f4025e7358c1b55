#include "engine/upkeep/pack.hpp"

#include "engine/content/block_reader.hpp"
#include "engine/index/history.hpp"
#include "engine/index/original.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/check.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

struct Autosaves : StoreFixture {
  void save(size_t count, size_t size = 3000) {
    for (; count > 0; count--) {
      std::string text = saved.empty() ? random.bytes(size) : saved.back();
      put(store, "t/f", saved.emplace_back(text.replace(random.below(size - 8), 8, random.bytes(8))));
    }
  }

  void damage(Table table, size_t skipped = 0) {
    Writer writer = store.write();
    std::string key;
    for (size_t i = 0; i <= skipped; i++) key = writer.rows(table).after(key).value().key;
    std::string row(writer.row(table, key).value());
    row[row.size() / 2] ^= 1;
    writer.set_row(table, key, row);
    writer.commit();
  }

  Random random;
  std::vector<std::string> saved;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(pack_test, Autosaves)

BOOST_AUTO_TEST_CASE(packed_history_is_small_and_the_same) {
  save(500);
  const std::string history = describe_history(store);
  const Bookmark bookmark = arrivals::bookmark(store.read(), {100});
  const uint64_t size = store.read().used_size();
  pack_all(store);
  BOOST_TEST(store.read().used_size() < size / 5);
  BOOST_TEST(describe_history(store) == history);
  BOOST_CHECK(versions(store, "t/f") == saved);
  BOOST_TEST(arrivals::resume_from(store.read(), bookmark).number == 100U);
  BOOST_TEST(arrivals::horizon(store.read()).number == 0U);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(what_pruning_spares_outlives_its_bases) {
  std::vector<std::string> spared;
  for (int round = 0; round < 30; round++) {
    if (round == 20) saved.push_back(random.bytes(40'000));
    save(1 + random.below(40), round < 20 ? 3000 : 40'000);
    spared.push_back(saved.back());
    Writer writer = store.write();
    snapshots::create(writer, "s" + std::to_string(round), {});
    writer.commit();
    if (!random.one_in(3)) pack(store, store.read().ledger().last_position);
    if (random.one_in(3)) prune(store, {.retention = {.keep_last = 1 + random.below(50)}});
  }
  prune(store, {.retention = {.keep_last = 1}});
  BOOST_CHECK(versions(store, "t/f") == spared);
  BOOST_TEST(problems(store) == "");

  Writer writer = store.write();
  for (const Snapshot& snapshot : snapshots::list(writer)) snapshots::erase(writer, snapshot.name);
  writer.commit();
  prune(store, {.retention = {.keep_last = 1}});
  BOOST_TEST(store.read().row_count(Table::packs) == 0U);
}

BOOST_AUTO_TEST_CASE(damage_reaches_a_bounded_number_of_versions_and_none_from_the_live_one) {
  save(300);
  pack_all(store);
  damage(Table::time_to_data, store.read().row_count(Table::time_to_data) - 1);
  const auto count_damaged = [&] { return check_content(store.read(), [](const Problem&) {}).values.size(); };
  BOOST_TEST(count_damaged() == 1U);
  damage(Table::time_to_data, 1);
  BOOST_TEST(count_damaged() > 2U);
  BOOST_TEST(count_damaged() <= 66U);
}

BOOST_AUTO_TEST_CASE(a_damaged_bundle_is_reported_and_repair_keeps_the_live_files) {
  for (int i = 0; i < 200; i++) put(store, "t/" + std::to_string(i), "value");
  const std::string tree = describe_tree(store);
  pack_all(store);
  damage(Table::bundles, 1);
  BOOST_TEST(contains(problems(store), "t/100: its record is damaged"));
  repair_indexes(store);
  BOOST_TEST(problems(store) == "");
  BOOST_TEST(describe_tree(store) == tree);
  BOOST_TEST(changes_in(store).size() == 200U);
}

BOOST_AUTO_TEST_CASE(what_the_original_is_still_owed_stays_whole) {
  Writer writer = store.write();
  original::add_peer(writer, "old");
  writer.commit();
  save(10);
  pack_all(store);
  BOOST_TEST(store.read().row_count(Table::time_to_data) == 10U);
}

BOOST_AUTO_TEST_CASE(the_chunks_of_large_versions_pack_too_and_travel_whole) {
  save(150, 200'000);
  const uint64_t size = store.read().used_size();
  pack_all(store);
  BOOST_TEST(store.read().used_size() < size / 5);
  BOOST_CHECK(versions(store, "t/f") == saved);
  BOOST_TEST(problems(store) == "");
  Store other(folder / "other", creating);
  pour(store, other);
  BOOST_CHECK(versions(other, "t/f") == saved);
  for (const uint64_t kept : {100U, 7U, 1U}) {
    prune(store, {.retention = {.keep_last = kept}});
    BOOST_CHECK(versions(store, "t/f") ==
                std::vector(saved.end() - static_cast<ptrdiff_t>(kept), saved.end()));
    BOOST_TEST(problems(store) == "");
  }
  BOOST_TEST(store.read().row_count(Table::packs) == 0U);
}

BOOST_AUTO_TEST_CASE(live_chunks_are_whole_after_a_copy_or_a_return_to_old_content) {
  const auto is_whole = [&](const char* path) {
    const Transaction txn = store.read();
    BlockReader reader(txn, tree::find(txn, Path::parse(path), Kind::file).value().content.root.value());
    for (uint64_t offset = 0; offset < 100'000; offset = reader.leaf_at(offset).end()) {
      if (BlockView::base_of(txn.find_block(reader.leaf_at(offset).ref.hash).value())) return false;
    }
    return true;
  };
  save(5, 100'000);
  put(store, "t/copy", saved.back());
  save(1, 100'000);
  pack_all(store);
  BOOST_TEST(is_whole("t/copy"));
  put(store, "t/f", saved.front());
  pack_all(store);
  BOOST_TEST(is_whole("t/f"));
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
