#include "engine/upkeep/check.hpp"

#include "engine/content/block_reader.hpp"
#include "engine/index/history.hpp"
#include "tests/support/random_writes.hpp"

namespace trlmdb::test {
namespace {

struct FilledStore : StoreFixture {
  FilledStore() {
    for (int i = 0; i < 100; i++) write_at_random(store, random, true);
    put(store, "long/" + std::string(250, 'a') + '/' + std::string(250, 'b') + "/long-enough", "value");
    put(store, "t/small", std::string(100, 's'));
    put(store, "t/large", random.bytes(300'000));
  }

  void tamper(const std::function<void(Transaction&)>& change) {
    Writer writer = store.write();
    change(writer);
    writer.commit();
  }

  static void flip_a_bit(Transaction& txn, Table table, std::string_view key) {
    std::string value(txn.row(table, key).value());
    value[value.size() / 2] ^= 1;
    txn.set_row(table, key, value);
  }

  Entry entry(const char* path) const {
    return tree::find(store.read(), Path::parse(path), Kind::file).value();
  }

  Random random;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(check_test, FilledStore)

BOOST_AUTO_TEST_CASE(lost_index_rows_are_found_and_rebuilt) {
  const std::string tree = describe_tree(store);
  for (const Table table : {Table::history, Table::tree, Table::key_to_time, Table::long_keys,
                            Table::time_to_key, Table::block_uses}) {
    for (const size_t one_in : {3U, 1U}) {
      BOOST_TEST_INFO_SCOPE("table " << static_cast<int>(table) << ", one row in " << one_in);
      tamper([&](Transaction& txn) {
        std::string key;
        for (size_t count = 0; const auto row = txn.rows(table).after(key); count++) {
          key = row->key;
          if (count % one_in == 0) txn.erase_row(table, key);
        }
      });
      BOOST_TEST(problems(store) != "");
      repair_indexes(store);
      BOOST_REQUIRE_EQUAL(problems(store), "");
      BOOST_REQUIRE_EQUAL(describe_tree(store), tree);
    }
  }
}

BOOST_AUTO_TEST_CASE(a_damaged_tree_row_is_never_believed) {
  tamper([](Transaction& txn) {
    flip_a_bit(txn, Table::tree, tree::row_key(txn, Path::parse("t/small"), Kind::file));
  });
  BOOST_TEST(failure_of([&] { get(store, "t/small"); }).code() == EBADMSG);
  repair_indexes(store);
  BOOST_TEST(*get(store, "t/small") == std::string(100, 's'));
}

BOOST_AUTO_TEST_CASE(a_live_file_survives_damage_to_its_records_with_its_mode) {
  const Path path = Path::parse("t/large");
  Writer writer = store.write();
  writer.amend(path, entry("t/large"), {.mode = 0600}, Attributes::mode_field);
  writer.commit();
  const std::string tree = describe_tree(store);
  tamper([&](Transaction& txn) {
    for (const Position position :
         {history::before(txn, path, Kind::file)->position, txn.ledger().last_position}) {
      flip_a_bit(txn, Table::arrivals, view(big_endian(position.number)));
    }
  });
  BOOST_TEST(contains(problems(store), "t/large: its record is damaged"));
  repair_indexes(store);
  BOOST_TEST(problems(store) == "");
  BOOST_TEST(describe_tree(store) == tree);
}

BOOST_AUTO_TEST_CASE(a_damaged_ledger_is_counted_again) {
  const Ledger ledger = store.read().ledger();
  Transaction txn(store.environment(), store.read().secrets(), Transaction::Mode::write);
  flip_a_bit(txn, Table::meta, "ledger");
  txn.commit();
  BOOST_TEST(contains(problems(store), "the ledger is damaged"));
  repair_indexes(store);
  BOOST_TEST(problems(store) == "");
  BOOST_TEST(store.read().ledger().version_bytes == ledger.version_bytes);
}

BOOST_AUTO_TEST_CASE(damaged_content_is_named_and_mended_only_by_a_true_copy) {
  const Digest chunk = BlockReader(store.read(), *entry("t/large").content.root).leaf_at(200'000).ref.hash;
  const std::string sound_chunk(*store.read().find_block(chunk));
  const Stamp small = entry("t/small").stamp;
  tamper([&](Transaction& txn) {
    flip_a_bit(txn, Table::block_data, std::string(*txn.row(Table::blocks, view(chunk))));
    flip_a_bit(txn, Table::time_to_data, view(small.bytes()));
  });
  for (const char* path : {"t/small", "t/large"}) {
    BOOST_TEST(failure_of([&] { get(store, path); }).code() == EBADMSG);
    BOOST_TEST(contains(problems(store), path + std::string(": its content is damaged")));
  }
  const Damage damage = check_content(store.read(), [](const Problem&) {});
  tamper([&](Transaction& txn) {
    BOOST_TEST(!mend_block(txn, damage.blocks.at(0), Block::chunk("other", false).encoded));
    BOOST_TEST(!mend_value(txn, damage.values.at(0), std::string(100, 'x')));
    BOOST_TEST(mend_block(txn, damage.blocks.at(0), sound_chunk));
    BOOST_TEST(mend_value(txn, damage.values.at(0), std::string(100, 's')));
  });
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
