
#include "engine/api/trlmdb.h"
#include "engine/content/blocks.hpp"
#include "engine/content/chunks.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/copy.hpp"
#include "engine/upkeep/pack.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

struct DroppedFile : StoreFixture {
  DroppedFile() {
    put(store, "t/f", value);
    Writer writer = store.write();
    for (const Digest& chunk : chunks::within(writer, root(), {})) blocks::make_absent(writer, chunk);
    writer.commit();
  }

  BlockRef root() const {
    return tree::find(store.read(), Path::parse("t/f"), Kind::file).value().content.root.value();
  }

  const std::string value = Random().bytes(500'000);
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(absent_test, DroppedFile)

BOOST_AUTO_TEST_CASE(reading_fails_and_nothing_counts_as_damaged) {
  BOOST_TEST(failure_of([&] { get(store, "t/f"); }).code() == EHOSTDOWN);
  BOOST_CHECK(chunks::presence(store.read(), root()) == chunks::Presence::absent);
  BOOST_TEST(store.read().ledger().absent_bytes == value.size());
  BOOST_TEST(problems(store) == "");
  backup(store, folder / "copy");
  BOOST_TEST(problems(Store(folder / "copy")) == "");
}

BOOST_AUTO_TEST_CASE(writing_the_same_bytes_brings_them_back) {
  put(store, "t/g", value);
  BOOST_CHECK(get(store, "t/f") == value);
  BOOST_TEST(store.read().ledger().absent_bytes == 0U);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(packing_passes_it_over_and_pruning_frees_its_places) {
  put(store, "t/f", "edit" + value.substr(0, 100'000));
  pack_all(store);
  BOOST_TEST(problems(store) == "");
  prune(store, {.retention = {.keep_last = 1}});
  BOOST_TEST(store.read().ledger().absent_bytes == 0U);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(the_c_api_says_where_the_content_is) {
  backup(store, folder / "copy");
  trlmdb_env* env = nullptr;
  trlmdb_txn* txn = nullptr;
  BOOST_REQUIRE(trlmdb_env_create(&env) == 0 &&
                trlmdb_env_open(env, (folder / "copy").c_str(), 0, 0600) == 0 &&
                trlmdb_txn_begin(env, MDB_RDONLY, &txn) == 0);
  std::string table = "t";
  std::string name = "f";
  MDB_val key{name.size(), name.data()};
  MDB_val found;
  BOOST_TEST(trlmdb_get(txn, table.data(), &key, &found) == EHOSTDOWN);
  BOOST_TEST(contains(trlmdb_last_error(), "trlmdb pin"));
  trlmdb_txn_abort(txn);
  trlmdb_env_close(env);
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
