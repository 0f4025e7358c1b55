#include <future>

#include "engine/api/trlmdb.h"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

using namespace std::string_literals;
using Strings = std::vector<std::string>;

MDB_val val(std::string_view bytes) {
  return {bytes.size(), const_cast<char*>(bytes.data())};
}
std::string text(const MDB_val& value) {
  return {static_cast<const char*>(value.mv_data), value.mv_size};
}

struct Api {
  Api() = default;
  Api(const Api&) = delete;
  Api& operator=(const Api&) = delete;
  ~Api() { close(); }

  void open(unsigned flags = 0) {
    BOOST_REQUIRE(trlmdb_env_create(&env) == 0);
    BOOST_REQUIRE_MESSAGE(trlmdb_env_open(env, folder.path().c_str(), flags, 0644) == 0, trlmdb_last_error());
    begin(flags & MDB_RDONLY);
  }
  void close() {
    trlmdb_txn_abort(std::exchange(txn, nullptr));
    trlmdb_env_close(std::exchange(env, nullptr));
  }
  void begin(unsigned flags) { BOOST_REQUIRE(trlmdb_txn_begin(env, flags, &txn) == 0); }
  void commit() { BOOST_REQUIRE(trlmdb_txn_commit(std::exchange(txn, nullptr)) == 0); }

  int put(const char* table, std::string_view key, std::string_view value) const {
    std::array values{val(key), val(value)};
    return trlmdb_put(txn, table, values.data(), &values[1]);
  }
  int del(const char* table, std::string_view key) const {
    MDB_val wanted = val(key);
    return trlmdb_del(txn, table, &wanted);
  }
  std::string get(const char* table, std::string_view key) const {
    std::array values{val(key), val({})};
    const int result = trlmdb_get(txn, table, values.data(), &values[1]);
    return result == 0 ? text(values[1]) : mdb_strerror(result);
  }
  Strings history(const char* table, std::string_view key) const {
    Strings all;
    std::array values{val(key), val({})};
    trlmdb_version version;
    for (const trlmdb_version* from = nullptr;
         trlmdb_version_next(txn, table, values.data(), from, &version) == 0; from = &version) {
      all.push_back(trlmdb_get_version(txn, table, values.data(), &version, &values[1]) == 0 ? text(values[1])
                                                                                             : "-");
    }
    return all;
  }

  // Works on the original's three tables as the original does, and knows of no others.
  void as_the_original(const std::function<void(MDB_txn*, const std::array<MDB_dbi, 3>&)>& work) const {
    MDB_env* plain = nullptr;
    MDB_txn* writing = nullptr;
    std::array<MDB_dbi, 3> tables{};
    mdb_env_create(&plain);
    mdb_env_set_maxdbs(plain, 5);
    BOOST_REQUIRE(mdb_env_open(plain, folder.path().c_str(), 0, 0644) == 0);
    mdb_txn_begin(plain, nullptr, 0, &writing);
    for (size_t i = 0; const char* name : {"db_time_to_key", "db_time_to_data", "db_key_to_time"}) {
      mdb_dbi_open(writing, name, 0, &tables.at(i++));
    }
    work(writing, tables);
    BOOST_REQUIRE(mdb_txn_commit(writing) == 0);
    mdb_env_close(plain);
  }

  const std::string not_found = mdb_strerror(MDB_NOTFOUND);
  TempDir folder;
  trlmdb_env* env = nullptr;
  trlmdb_txn* txn = nullptr;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(c_api_test, Api)

BOOST_AUTO_TEST_CASE(keys_cursors_and_tables) {
  open();
  for (const char* key : {"b", "a", "d", "c"}) BOOST_TEST(put("t", key, "value of "s + key) == 0);
  for (const char* table : {"", "s", "t2", "emptied"}) BOOST_TEST(put(table, "k", "") == 0);
  BOOST_TEST(del("t", "c") == 0);
  BOOST_TEST(del("t", "c") == MDB_NOTFOUND);
  BOOST_TEST(del("emptied", "k") == 0);
  BOOST_TEST(get("t", "a") == "value of a");
  BOOST_TEST(get("t", "c") == not_found);

  trlmdb_cursor* cursor = nullptr;
  BOOST_REQUIRE(trlmdb_cursor_open(txn, "t", &cursor) == 0);
  const auto at = [&](int moved) {
    MDB_val key;
    MDB_val value;
    return moved == 0 && trlmdb_cursor_get(cursor, &key, &value) == 0 ? text(key) + ": " + text(value)
                                                                      : mdb_strerror(moved);
  };
  MDB_val sought = val("c");
  BOOST_TEST(at(trlmdb_cursor_first(cursor)) == "a: value of a");
  BOOST_TEST(at(trlmdb_cursor_prev(cursor)) == not_found);
  BOOST_TEST(at(trlmdb_cursor_seek(cursor, &sought)) == "d: value of d");
  BOOST_TEST(at(trlmdb_cursor_prev(cursor)) == "b: value of b");
  BOOST_TEST(at(trlmdb_cursor_last(cursor)) == "d: value of d");
  BOOST_TEST(at(trlmdb_cursor_next(cursor)) == not_found);

  Strings tables;
  for (const char* table = nullptr; trlmdb_table_next(txn, table, &table) == 0;) tables.emplace_back(table);
  BOOST_TEST(tables == (Strings{"", "s", "t", "t2"}));
  commit();
  BOOST_TEST(trlmdb_cursor_first(cursor) == EINVAL);
  trlmdb_cursor_close(cursor);
}

BOOST_AUTO_TEST_CASE(history_and_reading_as_of_a_time) {
  open();
  for (const char* value : {"one", "two"}) {
    put("t", "k", value);
    commit();
    begin(0);
  }
  del("t", "k");
  BOOST_TEST(history("t", "k") == (Strings{"one", "two", "-"}));
  MDB_val key = val("k");
  MDB_val value;
  trlmdb_version version;
  BOOST_REQUIRE(trlmdb_version_prev(txn, "t", &key, nullptr, &version) == 0);
  BOOST_TEST(version.deleted == 1);
  BOOST_REQUIRE(trlmdb_version_prev(txn, "t", &key, &version, &version) == 0);
  BOOST_REQUIRE(trlmdb_get_at(txn, "t", &key, version.seconds, version.nanoseconds, &value) == 0);
  BOOST_TEST(text(value) == "two");
  BOOST_TEST(trlmdb_get_at(txn, "t", &key, version.seconds - 3600, 0, &value) == MDB_NOTFOUND);
}

BOOST_AUTO_TEST_CASE(misuse_gives_a_code_and_leaves_the_transaction_usable) {
  MDB_val key = val("k");
  MDB_val no_bytes{1, nullptr};
  trlmdb_txn* other = nullptr;
  BOOST_TEST(trlmdb_env_create(nullptr) == EINVAL);
  BOOST_TEST(trlmdb_env_open(nullptr, "x", 0, 0) == EINVAL);
  BOOST_REQUIRE(trlmdb_env_create(&env) == 0);
  BOOST_TEST(trlmdb_txn_begin(env, 0, &other) == EINVAL);
  BOOST_TEST(trlmdb_env_open(env, (folder / "missing").c_str(), 0, 0644) == ENOENT);
  close();
  open();
  BOOST_TEST(trlmdb_env_open(env, folder.path().c_str(), 0, 0644) == EINVAL);
  BOOST_TEST(trlmdb_txn_begin(env, 0, &other) == EDEADLK);
  BOOST_TEST(trlmdb_txn_commit(nullptr) == EINVAL);
  BOOST_TEST(trlmdb_get(nullptr, "t", &key, &key) == EINVAL);
  BOOST_TEST(trlmdb_get(txn, nullptr, &key, &key) == EINVAL);
  BOOST_TEST(trlmdb_get(txn, "t", &key, nullptr) == EINVAL);
  BOOST_TEST(trlmdb_put(txn, "t", &key, &no_bytes) == EINVAL);
  BOOST_TEST(trlmdb_cursor_next(nullptr) == EINVAL);
  BOOST_TEST(put("t", std::string(4096, 'k'), "") == MDB_BAD_VALSIZE);
  MDB_val too_large{(size_t{1} << 30) + 1, key.mv_data};
  BOOST_TEST(trlmdb_put(txn, "t", &key, &too_large) == MDB_BAD_VALSIZE);
  BOOST_TEST(std::async(std::launch::async, [&] { return put("t", "k", ""); }).get() == EINVAL);
  BOOST_TEST(put("t", std::string(4095, 'k'), "fits") == 0);
  commit();
  begin(MDB_RDONLY);
  BOOST_TEST(put("t", "k", "") == EACCES);
  BOOST_TEST(get("t", std::string(4095, 'k')) == "fits");
}

BOOST_AUTO_TEST_CASE(a_value_that_was_got_can_be_put) {
  open();
  const std::string original = Random().bytes(900);
  put("t", "0", original);
  for (int i = 0; i < 300; i++) {
    const std::string from = std::to_string(i);
    std::array values{val(from), val({})};
    BOOST_REQUIRE(trlmdb_get(txn, "t", values.data(), &values[1]) == 0);
    put("t", std::to_string(i + 1), {static_cast<const char*>(values[1].mv_data), values[1].mv_size});
  }
  BOOST_CHECK(get("t", "300") == original);
}

BOOST_AUTO_TEST_CASE(one_process_may_open_a_store_twice_and_reads_chunked_values) {
  const std::string large = Random().bytes(1 << 20);
  {
    Store store(folder.path(), creating);
    test::put(store, "t/large", large);
  }
  open(0);
  commit();
  trlmdb_env* const first = env;
  open(MDB_RDONLY);
  trlmdb_env_close(first);
  BOOST_CHECK(get("t", "large") == large);
}

BOOST_AUTO_TEST_CASE(the_originals_store_opens_in_place_with_its_history) {
  write_file(folder / "data.mdb", read_file(fixture("original-store/data.mdb")));
  open(MDB_RDONLY);
  BOOST_TEST(get("config", "motd") == "three\n");
  close();
  BOOST_CHECK(read_file(folder / "data.mdb") == read_file(fixture("original-store/data.mdb")));
  open();
  BOOST_TEST(history("config", "motd") == (Strings{"one\n", "two\n", "three\n"}));
  BOOST_TEST(history("config", "gone") == (Strings{"soon deleted\n", "-"}));
  BOOST_TEST(get("config", "big").size() == 40000U);
  BOOST_TEST(get("a/b", "k") == "slash in the table name");
  close();
  const Store store(folder.path());
  BOOST_TEST(store.read().ledger().versions == 24U);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(the_original_reads_what_this_wrote_and_its_additions_are_indexed) {
  open();
  for (int i = 0; i < 1500; i++) put("t", std::to_string(i), std::string(i == 0 ? 100'000 : 1, 'v'));
  commit();
  close();
  as_the_original([](MDB_txn* plain, const std::array<MDB_dbi, 3>& tables) {
    const std::string name = "t\0"s + "0";
    std::array found{val(name), val({}), val({})};
    BOOST_REQUIRE(mdb_get(plain, tables[2], found.data(), &found[1]) == 0 &&
                  mdb_get(plain, tables[1], &found[1], &found[2]) == 0);
    BOOST_TEST(found[2].mv_size == 100'000U);
    // One with a fresh stamp, and one from long ago, as its replicator may bring.
    for (const auto& [time, extended] :
         {std::pair{Instant::now(), "t\0"s + "1"}, {Instant{1 << 20}, "t\0old"s}}) {
      const auto stamp = Stamp{time, 5, 1}.bytes();
      std::array row{val(view(stamp)), val(extended), val("by the original")};
      mdb_put(plain, tables[0], row.data(), &row[1], 0);
      mdb_put(plain, tables[1], row.data(), &row[2], 0);
      mdb_put(plain, tables[2], &row[1], row.data(), 0);
    }
  });
  open();
  BOOST_TEST(history("t", "1") == (Strings{"v", "by the original"}));
  BOOST_TEST(get("t", "old") == "by the original");
}

BOOST_AUTO_TEST_CASE(threads_may_open_and_close_one_store_at_once) {
  const auto churn = [&] {
    int failures = 0;
    for (int i = 0; i < 200; i++) {
      trlmdb_env* own = nullptr;
      trlmdb_env_create(&own);
      failures += trlmdb_env_open(own, folder.path().c_str(), 0, 0644) == 0 ? 0 : 1;
      trlmdb_env_close(own);
    }
    return failures;
  };
  auto other = std::async(std::launch::async, churn);
  BOOST_TEST(churn() + other.get() == 0);
}

BOOST_AUTO_TEST_CASE(a_reader_sees_what_a_crashed_mount_had_acknowledged) {
  for (const char* name : {"/data.mdb", "/journal"}) {
    write_file(folder.path() + name, read_file(fixture("format-1") + name));
  }
  write_file(folder / "locks", "");
  open(MDB_RDONLY);
  BOOST_TEST(get("journal", "sealed") == "only in the journal\n");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
