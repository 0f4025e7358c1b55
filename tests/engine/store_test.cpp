#include <lmdb.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <future>
#include <map>

#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/commit_watcher.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

namespace fs = std::filesystem;

std::map<std::string, std::string> files_in(const std::string& folder) {
  std::map<std::string, std::string> files;
  for (const auto& entry : fs::directory_iterator(folder)) files[entry.path()] = read_file(entry.path());
  return files;
}

void expect_refusal(const std::string& path, std::string_view reason) {
  const auto before = files_in(path);
  const std::string message = failure_of([&] { Store(path, creating); }).what();
  BOOST_TEST((contains(message, path) && contains(message, reason)), message);
  BOOST_CHECK(files_in(path) == before);
}

pid_t in_child(const std::function<void()>& work) {
  const pid_t child = ::fork();
  if (child == 0) ::_exit(failure_of(work).code() == 0 ? 0 : 1);
  return child;
}

int wait_for(pid_t child) {
  int status = -1;
  ::waitpid(child, &status, 0);
  return status;
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(store_test, TempDir)

BOOST_AUTO_TEST_CASE(what_is_no_store_is_refused_by_name_and_left_untouched) {
  write_file(*this / "holiday.jpg", "not a store");
  expect_refusal(path(), "not a trlmdb store");
  write_file(*this / "data.mdb", Random().bytes(100'000));
  expect_refusal(path(), "damaged, or is not a store's");
}

BOOST_AUTO_TEST_CASE(another_programs_database_is_refused) {
  MDB_env* env = nullptr;
  MDB_txn* txn = nullptr;
  MDB_dbi table = 0;
  mdb_env_create(&env);
  mdb_env_set_maxdbs(env, 1);
  BOOST_REQUIRE(mdb_env_open(env, path().c_str(), 0, 0600) == 0);
  mdb_txn_begin(env, nullptr, 0, &txn);
  mdb_dbi_open(txn, "theirs", MDB_CREATE, &table);
  mdb_txn_commit(txn);
  mdb_env_close(env);
  expect_refusal(path(), "another program's");
}

BOOST_AUTO_TEST_CASE(a_newer_format_is_refused) {
  {
    Store store(path(), creating);
    Writer writer = store.write();
    writer.set_row(Table::meta, "format", Encoder().u32(format_version + 1).bytes());
    writer.commit();
  }
  expect_refusal(path(), "Use a newer trlmdb");
}

BOOST_AUTO_TEST_CASE(a_truncated_data_file_is_refused) {
  {
    Store store(path(), creating);
    put(store, "f", Random().bytes(1 << 20));
  }
  for (const uint64_t size : {500'000U, 8192U}) {
    fs::resize_file(*this / "data.mdb", size);
    expect_refusal(path(), "truncated");
  }
}

BOOST_AUTO_TEST_CASE(readers_do_not_wait_for_the_writer_nor_see_its_work) {
  Store store(path(), creating);
  put(store, "f", "committed");
  Writer writer = store.write();
  put(writer, "f", "in progress");
  BOOST_TEST(*std::async(std::launch::async, [&] { return get(store, "f"); }).get() == "committed");
}

BOOST_AUTO_TEST_CASE(processes_share_a_store_and_wake_each_other) {
  std::vector<pid_t> children;
  children.reserve(4);
  for (int i = 0; i < 4; i++) {
    children.push_back(in_child([&] {
      Store store(path(), creating);
      for (int count = 0; count < 50; count++) put(store, "shared", "value");
    }));
  }
  Store store(path(), creating);
  CommitWatcher watcher(store);
  BOOST_TEST(watcher.await_beyond(Position{199}, std::chrono::seconds(60)).number == 200U);
  for (const pid_t child : children) BOOST_TEST(wait_for(child) == 0);
  BOOST_TEST(!lineage::in_conflict(store.read(), Path::parse("shared")));
}

BOOST_AUTO_TEST_CASE(a_killed_reader_does_not_make_the_store_grow) {
  Store store(path(), creating);
  put(store, "f", "value");
  const int status = wait_for(in_child([&] {
    const Store reader(path());
    const Transaction held = reader.read();
    ::raise(SIGKILL);
  }));
  BOOST_REQUIRE(WIFSIGNALED(status));
  for (int i = 0; i < 500; i++) put(store, "f", "value");
  BOOST_TEST(store.environment().allocated_size() < 1U << 20);
}

BOOST_AUTO_TEST_CASE(a_slow_clock_still_replaces_what_it_saw) {
  Instant now = Instant::now();
  {
    Store ahead(path(), {.create = creating.create, .clock = [&] { return now.plus_ms(86'400'000); }});
    put(ahead, "f", "from tomorrow");
  }
  Store store(path());
  put(store, "f", "from today");
  put(store, "other", "from today");
  BOOST_TEST(*get(store, "f") == "from today");
  BOOST_CHECK(history::before(store.read(), Path::parse("other"), Kind::file)->stamp.time <
              now.plus_ms(3'600'000));
}

// tests/fixtures/README.md says what this store holds.
BOOST_AUTO_TEST_CASE(format_1_opens_whole) {
  fs::copy(fixture("format-1"), path());
  const Store store(path());
  BOOST_TEST(problems(store) == "");
  BOOST_TEST(versions(store, "config/motd") == (std::vector<std::string>{"two\n", "three\n"}));
  BOOST_TEST(versions(store, "config/gone") == (std::vector<std::string>{"soon deleted\n", "-"}));
  BOOST_TEST(*get(store, "config/link") == "motd");
  BOOST_TEST(*get(store, "journal/sealed") == "only in the journal\n");
  BOOST_TEST(*get(store, "journal/flushed") == "only a draft\n");
  BOOST_TEST(*get(store, Path::of(Key("long", std::string(1000, 'k'))).text()) == "long key\n");
  std::string large;
  for (int line = 1; line <= 40000; line++) large += std::to_string(line) + '\n';
  large.resize(1 << 20);
  BOOST_CHECK(*get(store, "data/large") == large);

  const Transaction txn = store.read();
  const Attributes attributes = tree::find(txn, Path::parse("config/motd"), Kind::file)->attributes;
  BOOST_TEST(attributes.mode == (S_IFREG | 0600U));
  BOOST_TEST(attributes.xattrs.at("user.note") == "kept");
  BOOST_TEST(tree::find(txn, Path::parse("empty"), Kind::folder).has_value());
  BOOST_TEST(lineage::in_conflict(txn, Path::parse("config/contested")));
  BOOST_TEST(history::entry_at(txn, Path::parse("config/gone"), Kind::file, parse_moment(txn, "before", {}))
                 .has_value());
}

BOOST_AUTO_TEST_CASE(a_table_that_is_emptied_over_and_over_costs_no_room) {
  Store store(*this / "store", creating);
  Writer writer = store.write();
  for (int round = 0; round < 5000; round++) {
    BOOST_REQUIRE(writer.add_row(Table::snapshots, std::to_string(round / 2), "row"));
    BOOST_REQUIRE(writer.erase_row(Table::snapshots, std::to_string(round / 2)));
  }
  writer.commit();
  BOOST_TEST(store.read().row_count(Table::snapshots) == 0U);
  BOOST_TEST(store.environment().allocated_size() < 200'000U);
}

BOOST_AUTO_TEST_CASE(a_writers_rows_behave_as_a_map_while_the_table_grows_and_empties) {
  constexpr Table table = Table::snapshots;
  Random random;
  Store store(*this / "store", creating);
  std::map<std::string, std::string> model;
  for (const size_t keys : {1U, 2U, 3U, 40U, 3000U, 2U, 3000U}) {
    Writer writer = store.write();
    for (size_t step = 0, near = 0; step < 20'000; step++) {
      near = (random.one_in(10) ? random.next() : near + random.below(3)) % keys;
      const std::string key = std::to_string(near).append(100, '.');
      const std::string value = random.bytes(random.below(random.one_in(50) ? 9000 : 200));
      const bool growing = step / 5000 % 2 == 0;
      if (random.below(10) < (growing ? 3U : 9U)) {
        BOOST_REQUIRE(writer.erase_row(table, key) == (model.erase(key) > 0));
      } else if (random.one_in(2)) {
        BOOST_REQUIRE(writer.append_row(table, key, value) == model.emplace(key, value).second);
      } else {
        writer.set_row(table, key, model[key] = value);
      }
      const auto expected = model.lower_bound(key);
      const auto row = writer.rows(table).at_or_after(key);
      BOOST_REQUIRE(expected == model.end() ? !row : row && row->value == expected->second);
      BOOST_REQUIRE(writer.row(table, key).has_value() == model.contains(key));
      BOOST_REQUIRE(writer.row_count(table) == model.size());
    }
    for (const auto& [key, value] : std::exchange(model, {})) BOOST_REQUIRE(writer.erase_row(table, key));
    writer.commit();
    BOOST_TEST(store.read().row_count(table) == 0U);
  }
}

BOOST_AUTO_TEST_CASE(a_killed_reader_does_not_keep_the_store_full) {
  Store store(path(), {.create = creating.create, .max_size = 8 << 20});
  const pid_t reader = in_child([&] {
    const Store opened(path());
    const Transaction held = opened.read();
    ::raise(SIGSTOP);
  });
  ::waitpid(reader, nullptr, WUNTRACED);
  while (while_there_is_room([&] { put(store, "f", "value"); })) continue;
  ::kill(reader, SIGKILL);
  wait_for(reader);
  BOOST_TEST(while_there_is_room([&] { store.space().require_for_content(1 << 20); }));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
