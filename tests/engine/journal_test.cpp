#include <sys/syscall.h>
#include <unistd.h>

#include <filesystem>
#include <future>

#include "engine/store/journaled_store.hpp"
#include "engine/upkeep/check.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/support/stores.hpp"

namespace {

std::string synced_journal;  // What a disk would hold.

}  // namespace

// Takes the C library's place in this program, since reading a file shows the page cache, synced or not.
extern "C" int fdatasync(int descriptor) {
  std::error_code unknown;
  const auto path = std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(descriptor), unknown);
  if (path.native().ends_with("/store/journal")) synced_journal = trlmdb::test::read_file(path);
  return static_cast<int>(::syscall(SYS_fdatasync, descriptor));
}

namespace trlmdb::test {
namespace {

constexpr size_t sector_size = 512;

// Holds the write lock, so that nothing leaves the journal.
class CommitBlocker {
 public:
  explicit CommitBlocker(Store& store)
      : thread_([this, &store] {
          const Writer writer = store.write();
          locked_.set_value();
          released_.get_future().wait();
        }) {
    locked_.get_future().wait();
  }
  CommitBlocker(const CommitBlocker&) = delete;
  CommitBlocker& operator=(const CommitBlocker&) = delete;
  ~CommitBlocker() { released_.set_value(); }

 private:
  std::promise<void> locked_;
  std::promise<void> released_;
  std::jthread thread_;
};

struct Journaled : StoreFixture {
  Change change(const std::string& path, const std::string& value) {
    Change made{store.author(store.read()).start(Path::parse(path), Kind::file, Action::put), value};
    made.op.stamp = store.stamps().begin().next(true, {});
    made.op.content = Content::whole(value);
    return made;
  }

  std::string journal() const { return read_file(folder / "store/journal"); }

  // The store as a crash would leave it, with this for its journal.
  Store& reopen_with(std::string_view journal_bytes, std::optional<uint64_t> max_size = {}) {
    crashed.reset();
    std::filesystem::remove_all(folder / "crashed");
    std::filesystem::create_directory(folder / "crashed");
    write_file(folder / "crashed/data.mdb", read_file(folder / "store/data.mdb"));
    write_file(folder / "crashed/journal", journal_bytes);
    return crashed.emplace(folder / "crashed", StoreOptions{.max_size = max_size});
  }

  JournaledStore journaled{store, store.try_own_journal()};
  std::optional<Store> crashed;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(journal_test, Journaled)

BOOST_AUTO_TEST_CASE(a_write_shows_at_once_and_is_committed_unasked) {
  {
    const CommitBlocker blocker(store);
    journaled.append({change("f", "one")});
    BOOST_TEST(journaled.view().find(Path::parse("f"), Kind::file).has_value());
    BOOST_TEST(!get(store, "f"));
  }
  BOOST_TEST(eventually([&] { return get(store, "f") == "one"; }));
}

BOOST_AUTO_TEST_CASE(another_writer_sees_the_journal_first) {
  for (int i = 0; i < 200; i++) {
    journaled.append({change("f", "journal")});
    remove(store, "f");
  }
  journaled.settle();
  BOOST_TEST(versions(store, "f").size() == 400U);
}

BOOST_AUTO_TEST_CASE(only_one_process_appends) {
  BOOST_TEST(!store.try_own_journal());
}

BOOST_AUTO_TEST_CASE(a_draft_becomes_a_version_only_through_a_crash) {
  journaled.append_draft(change("crashed", "first flush"), DraftId{1});
  journaled.append_draft(change("crashed", "second flush"), DraftId{1});
  journaled.append_draft(change("closed", "flushed"), DraftId{2});
  journaled.settle();
  BOOST_TEST(!get(store, "crashed"));
  const CommitBlocker blocker(store);
  journaled.append({change("closed", "sealed")}, DraftId{2});
  const Store& recovered = reopen_with(journal());
  BOOST_TEST(versions(recovered, "crashed") == std::vector<std::string>{"second flush"});
  BOOST_TEST(versions(recovered, "closed") == std::vector<std::string>{"sealed"});
}

BOOST_AUTO_TEST_CASE(a_torn_tail_is_dropped_in_silence_and_damage_before_it_is_reported) {
  const CommitBlocker blocker(store);
  for (const char* name : {"first", "second", "third"}) {
    journaled.append({change(name, std::string("value of ") + name)});
  }
  std::string bytes = journal();
  const LogCapture log;

  const Store& torn = reopen_with(bytes.substr(0, bytes.find("value of third")));
  BOOST_TEST((get(torn, "second") && !get(torn, "third")));
  BOOST_TEST(LogCapture::text() == "");

  bytes[bytes.find("value of second")] ^= 1;
  const Store& damaged = reopen_with(bytes);
  BOOST_TEST((get(damaged, "first") && !get(damaged, "second") && get(damaged, "third")));
  BOOST_TEST(contains(LogCapture::text(), "damaged before its end"));
  BOOST_CHECK(read_file(folder / "crashed/journal.damaged") == bytes);
}

BOOST_AUTO_TEST_CASE(dropping_or_tearing_unsynced_sectors_loses_nothing_that_was_synced) {
  Random random;
  const LogCapture log;
  std::vector<std::string> values;
  const auto write_some = [&] {
    for (size_t count = 1 + random.below(10); count > 0; count--) {
      const std::string name = std::to_string(values.size());
      values.push_back(random.bytes(random.below(3000)));
      journaled.append({change(name, values.back()), change(name + "-twin", values.back())});
    }
  };
  for (int round = 0; round < 30; round++) {
    const CommitBlocker blocker(store);
    write_some();
    journaled.sync();
    const size_t synced = values.size();
    std::string disk = synced_journal;
    write_some();
    const std::string cache = journal();
    disk.resize(cache.size());
    for (size_t at = 0; at < cache.size(); at += sector_size) {
      if (!random.one_in(4)) disk.replace(at, sector_size, cache, at, sector_size);
    }
    const Store& recovered = reopen_with(disk);
    for (size_t i = 0; i < values.size(); i++) {
      const auto value = get(recovered, std::to_string(i));
      BOOST_REQUIRE(value ? *value == values[i] : i >= synced);
      BOOST_REQUIRE(get(recovered, std::to_string(i) + "-twin") == value);
    }
    BOOST_REQUIRE_EQUAL(problems(recovered), "");
  }
}

BOOST_AUTO_TEST_CASE(the_journal_stays_bounded_under_load) {
  for (int i = 0; i < 5000; i++) {
    if (journaled.is_congested()) journaled.await_relief();
    journaled.append({change("f" + std::to_string(i % 10), std::string(16000, 'x'))});
  }
  BOOST_TEST(std::filesystem::file_size(folder / "store/journal") < 17U << 20);
  journaled.settle();
  BOOST_TEST(store.read().ledger().versions == 5000U);
}

BOOST_AUTO_TEST_CASE(a_record_that_could_not_be_applied_is_refused_before_it_is_appended) {
  Change aimless = change("f", "");
  aimless.op.action = Action::amend;
  BOOST_TEST(failure_of([&] { journaled.append({aimless}); }).code() == EBADMSG);
  journaled.append({change("g", "fine")});
  journaled.settle();
  BOOST_TEST((get(store, "g") && store.set_aside().names().empty()));
}

BOOST_AUTO_TEST_CASE(a_record_that_cannot_commit_is_set_aside_and_holds_nothing_up) {
  const LogCapture log;
  const Change first = change("first", "1");
  Change same_stamp = change("thief", "precious");
  same_stamp.op.stamp = first.op.stamp;
  Change without_blocks = change("hollow", "");
  without_blocks.op.content = Content::in_blocks(Block::chunk("never stored", false).ref);
  std::optional<CommitBlocker> blocker(store);
  for (const Change& next : {first, same_stamp, without_blocks, change("last", "2")})
    journaled.append({next});
  Store& recovered = reopen_with(journal());
  blocker.reset();
  journaled.settle();

  for (Store* tested : {&store, &recovered}) {
    BOOST_TEST((get(*tested, "first") && get(*tested, "last")));
    std::string named;
    check_journal(*tested, [&](const Problem& problem) { named += problem.version->path.text() + ' '; });
    BOOST_TEST(named == (tested == &store ? "thief hollow " : "thief "));
    BOOST_TEST(contains(read_file(repair_journal(*tested).at(0)), "precious"));
    BOOST_TEST((tested->set_aside().names().empty() && problems(*tested).empty()));
  }
}

BOOST_AUTO_TEST_CASE(a_journal_that_does_not_fit_is_set_aside_until_pruning_makes_room) {
  const LogCapture log;
  Random random;
  put(store, "old", random.bytes(3 << 20));
  const CommitBlocker blocker(store);
  for (int i = 0; i < 100; i++) journaled.append({change(std::to_string(i), random.bytes(16000))});
  Store& full = reopen_with(journal(), 4 << 20);
  BOOST_TEST((full.set_aside().names().size() == 1U && !get(full, "99")));
  BOOST_TEST(full.try_own_journal().has_value());
  remove(full, "old");
  prune(full, {.retention = {.keep_last = 1}});
  BOOST_TEST((full.set_aside().names().empty() && get(full, "0") && get(full, "99")));
  BOOST_TEST(problems(full) == "");
}

BOOST_AUTO_TEST_CASE(deletes_and_pruning_overtake_a_live_journal_that_does_not_fit) {
  const LogCapture log;
  Random random;
  put(store, "old", random.bytes(3 << 20));
  Store& full = reopen_with("", 4 << 20);
  JournaledStore stuck(full, full.try_own_journal());
  std::vector<Change> unadmitted;
  while (unadmitted.size() < 100)
    unadmitted.push_back(change(std::to_string(unadmitted.size()), random.bytes(16000)));
  stuck.append(unadmitted);
  Change removal = change("old", "");
  removal.op.action = Action::remove;
  removal.op.stamp = store.stamps().begin().next(false, {});
  removal.op.parents = {stuck.view().newest(Path::parse("old"), Kind::file).value()};
  stuck.append({removal});
  BOOST_TEST(failure_of([&] { stuck.settle(); }).code() == ENOSPC);
  BOOST_TEST(eventually([&] { return !get(full, "old"); }));
  prune(full, {.retention = {.keep_last = 1}});
  BOOST_TEST(eventually([&] { return get(full, "99").has_value(); }));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
