#include "fs/filesystem.hpp"

#include <fcntl.h>

#include <future>

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/move.hpp"
#include "tests/support/stores.hpp"

// Orders of requests that a real kernel produces too seldom to be tested on a mount.
namespace trlmdb::test {
namespace {

using fs::HandleId;
using fs::NodeId;
using Values = std::vector<std::string>;

struct Unmounted {
  // close() has returned, but its RELEASE is still on the way.
  std::pair<NodeId, HandleId> write_and_flush(const char* name, std::string_view bytes) {
    const auto [info, opened] = filesystem.create(NodeId::root, name, S_IFREG | 0644, O_WRONLY | O_CREAT, {});
    filesystem.write(opened.handle, 0, bytes, false);
    filesystem.flush(opened.handle);
    return {info.id, opened.handle};
  }

  // Writes until the store refuses. Returns the offset at which it did.
  uint64_t overfill(HandleId handle) {
    Random random;
    uint64_t offset = 0;
    while (failure_of([&] { filesystem.write(handle, offset, random.bytes(1 << 20), false); }).code() == 0)
      offset += 1 << 20;
    return offset;
  }

  Values saved(const char* path) {
    journaled.settle();
    return versions(store, path);
  }

  TempDir folder;
  Store store{folder / "store", {.create = creating.create, .max_size = 32 << 20}};
  JournaledStore journaled{store, store.try_own_journal()};
  fs::Filesystem filesystem{journaled,
                            {.put_interval = std::chrono::milliseconds(1)}};  // No timer runs here.
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(filesystem_test, Unmounted)

BOOST_AUTO_TEST_CASE(an_open_that_overtakes_a_release_seals_the_save_before_it) {
  const auto [node, first] = write_and_flush("f", "one");
  const HandleId second = filesystem.open(node, O_WRONLY | O_TRUNC, {}).handle;
  filesystem.release(first);
  filesystem.write(second, 0, "two", false);
  filesystem.release(second);
  BOOST_TEST(saved("f") == (Values{"one", "two"}));
}

BOOST_AUTO_TEST_CASE(so_do_unlink_rename_and_a_look_at_history) {
  const std::array handles{write_and_flush("removed", "1").second, write_and_flush("moved", "2").second,
                           write_and_flush("looked-at", "3").second};
  filesystem.remove(NodeId::root, "removed", Kind::file);
  filesystem.rename(NodeId::root, "moved", NodeId::root, "there", 0);
  BOOST_CHECK(filesystem.lookup(filesystem.lookup(NodeId::root, ".versions", {}).id, "looked-at", {}).id !=
              NodeId::none);
  for (const HandleId handle : handles) filesystem.release(handle);
  BOOST_TEST(saved("removed") == (Values{"1", "-"}));
  BOOST_TEST(saved("moved") == (Values{"2", "-"}));
  BOOST_TEST(saved("there") == Values{"2"});
  BOOST_TEST(saved("looked-at") == Values{"3"});
}

BOOST_AUTO_TEST_CASE(a_name_that_has_just_come_from_elsewhere_is_not_created_over) {
  put(store, "f", "remote");
  const auto create = [&](int flags) {
    return failure_of([&] { filesystem.create(NodeId::root, "f", S_IFREG, flags, {}); }).code();
  };
  BOOST_TEST(create(O_WRONLY | O_EXCL) == EEXIST);
  BOOST_TEST(create(O_WRONLY) == ESTALE);
}

BOOST_AUTO_TEST_CASE(a_rename_that_overtakes_an_invalidation_invalidates_the_new_name) {
  put(store, "a", "old");
  const NodeId old = filesystem.lookup(NodeId::root, "a", {}).id;
  filesystem.open(old, O_RDONLY, {});
  put(store, "a", "remote");
  filesystem.rename(NodeId::root, "a", NodeId::root, "b", 0);
  BOOST_TEST(filesystem.take_stale().contains({fs::Invalidation::Of::name, NodeId::root, "b"}));
  BOOST_CHECK(filesystem.lookup(NodeId::root, "b", {}).id != old);
}

BOOST_AUTO_TEST_CASE(a_listing_resumes_from_any_offset) {
  Writer writer = store.write();
  for (int i = 10000; i < 20000; i++) put(writer, std::to_string(i), "");
  writer.commit();
  const HandleId listing = filesystem.open(NodeId::root, O_RDONLY, {}).handle;
  for (const uint64_t offset : {9999U, 9000U, 2U, 500U}) {
    std::string name;
    filesystem.list(listing, offset, [&](const fs::ListEntry& entry, uint64_t, const auto&) {
      name = entry.name;
      return false;
    });
    BOOST_TEST(name == std::to_string(10000 + offset - 2));
  }
}

BOOST_AUTO_TEST_CASE(after_a_refused_write_nothing_but_cutting_it_off_completes_the_save) {
  const LogCapture log;
  const auto [node, handle] = write_and_flush("f", "good");
  const uint64_t end = overfill(handle);
  BOOST_TEST(failure_of([&, handle = handle] { filesystem.write(handle, end, "end", false); }).code() ==
             ENOSPC);
  BOOST_TEST(failure_of([&, handle = handle] { filesystem.flush(handle); }).code() == ENOSPC);
  BOOST_TEST(failure_of([&, handle = handle] { filesystem.sync(handle); }).code() == ENOSPC);
  filesystem.set_attributes(node, {.size = 0});
  filesystem.write(handle, 0, "short", false);
  filesystem.release(handle);
  BOOST_TEST(saved("f") == Values{"short"});
}

BOOST_AUTO_TEST_CASE(a_save_after_a_refused_one_starts_from_the_last_version_and_is_kept) {
  const LogCapture log;
  const auto [node, earlier] = write_and_flush("f", "good");
  filesystem.release(earlier);
  const HandleId first = filesystem.open(node, O_WRONLY | O_TRUNC, {}).handle;
  filesystem.write(first, 0, "half, when a child process ends", false);
  filesystem.flush(first);
  overfill(first);
  BOOST_TEST(failure_of([&, node = node] { filesystem.open(node, O_WRONLY, {}); }).code() == ESTALE);
  BOOST_TEST(failure_of([&, node = node] { filesystem.set_attributes(node, {.mode = 0600}); }).code() ==
             ESTALE);
  filesystem.release(first);
  const HandleId second = filesystem.open(filesystem.lookup(NodeId::root, "f", {}).id, O_WRONLY, {}).handle;
  filesystem.write(second, 4, " too", false);
  filesystem.release(second);
  BOOST_TEST(saved("f") == (Values{"good", "good too"}));
}

BOOST_AUTO_TEST_CASE(a_draft_does_not_undo_a_chmod) {
  const auto [node, handle] = write_and_flush("f", "secret");
  filesystem.write(handle, 6, " and more", false);
  filesystem.set_attributes(node, {.mode = 0600});
  journaled.settle();
  BOOST_TEST(store.read().row_count(Table::drafts) == 0U);
  BOOST_TEST(tree::find(store.read(), Path::parse("f"), Kind::file).value().attributes.mode ==
             (S_IFREG | 0600U));
}

BOOST_AUTO_TEST_CASE(close_waits_for_the_blocks_of_a_save_that_was_sealed_as_overdue) {
  const HandleId handle =
      filesystem.create(NodeId::root, "f", S_IFREG | 0644, O_WRONLY | O_CREAT, {}).second.handle;
  std::optional<Writer> slow_commit(store.write());
  filesystem.write(handle, 0, Random().bytes(2 << 20), false);
  BOOST_REQUIRE(eventually([&] { return !filesystem.seal_overdue(); }));
  auto closed = std::async(std::launch::async, [&] { filesystem.flush(handle); });
  BOOST_CHECK(closed.wait_for(std::chrono::milliseconds(200)) == std::future_status::timeout);
  slow_commit.reset();
  closed.get();
  BOOST_TEST(saved("f").size() == 1U);
}

BOOST_AUTO_TEST_CASE(of_two_closes_at_once_both_wait_for_the_blocks) {
  put(store, "f", Random().bytes(8 << 20));
  const NodeId node = filesystem.lookup(NodeId::root, "f", {}).id;
  const std::array handles{filesystem.open(node, O_WRONLY, {}).handle,
                           filesystem.open(node, O_WRONLY, {}).handle};
  for (uint64_t offset = 0; offset < 8 << 20; offset += 100'000)
    filesystem.write(handles[0], offset, "x", false);
  std::optional<Writer> slow_commit(store.write());
  std::array<std::future<void>, 2> closes;
  for (size_t i = 0; i < 2; i++)
    closes[i] = std::async(std::launch::async, [&, i] { filesystem.flush(handles[i]); });
  for (auto& close : closes)
    BOOST_CHECK(close.wait_for(std::chrono::milliseconds(300)) == std::future_status::timeout);
  slow_commit.reset();
}

BOOST_AUTO_TEST_CASE(a_writer_of_a_replaced_version_does_not_undo_a_chmod) {
  put(store, "f", "old");
  const HandleId writer = filesystem.open(filesystem.lookup(NodeId::root, "f", {}).id, O_RDWR, {}).handle;
  put(store, "f", "from elsewhere");
  filesystem.set_attributes(filesystem.lookup(NodeId::root, "f", {}).id, {.mode = 0600});
  filesystem.write(writer, 0, "secret", false);
  filesystem.release(writer);
  BOOST_TEST(saved("f").back() == "secret");
  BOOST_TEST(tree::find(store.read(), Path::parse("f"), Kind::file).value().attributes.mode ==
             (S_IFREG | 0600U));
}

BOOST_AUTO_TEST_CASE(an_open_file_follows_its_rename_though_a_request_has_moved_its_folder_first) {
  const NodeId old = filesystem.make(NodeId::root, "old", {S_IFDIR | 0755}, {}).id;
  const auto [file, created] = filesystem.create(old, "log", S_IFREG | 0644, O_WRONLY | O_CREAT, {});
  filesystem.write(created.handle, 0, "one", false);
  filesystem.release(created.handle);
  journaled.settle();
  const HandleId appender = filesystem.open(file.id, O_WRONLY | O_APPEND, {}).handle;
  filesystem.write(appender, 3, " two", true);
  for (const Move& move : {Move{Path::parse("old/log"), Path::parse("old/log.1"), Kind::file},
                           Move{Path::parse("old"), Path::parse("new"), Kind::folder}}) {
    Writer writer = store.write();
    move_trees(writer, store.read(), {&move, 1});
    writer.commit();
  }
  filesystem.get_attributes(old);
  filesystem.release(appender);
  BOOST_TEST(saved("new/log.1").back() == "one two");
  BOOST_TEST(!get(store, "new/log").has_value());
}

BOOST_AUTO_TEST_CASE(a_save_in_the_journal_is_not_left_behind_by_a_rename_from_elsewhere) {
  enum class Way { append, write, reopen };
  const auto rename = [](std::string_view from, std::string_view to, Kind kind) {
    return Move{Path::parse(from), Path::parse(to), kind};
  };
  int round = 0;
  for (const Way way : {Way::append, Way::write, Way::reopen}) {
    for (const bool moves_folder : {true, false}) {
      const std::string name = std::to_string(round++);
      BOOST_TEST_INFO_SCOPE("round " << name);
      const NodeId folder = filesystem.make(NodeId::root, name, {S_IFDIR | 0755}, {}).id;
      const bool appends = way != Way::write;
      const int flags = O_WRONLY | (appends ? O_APPEND : 0);
      auto [file, opened] = filesystem.create(folder, "log", S_IFREG | 0644, flags | O_CREAT, {});
      filesystem.write(opened.handle, 0, "1", appends);
      filesystem.sync(opened.handle);
      journaled.settle();

      Writer writer = store.write();
      const Move move = moves_folder ? rename(name, name + "-new", Kind::folder)
                                     : rename(name + "/log", name + "/log.1", Kind::file);
      move_trees(writer, store.read(), {&move, 1});
      filesystem.write(opened.handle, 1, "2", appends);
      filesystem.sync(opened.handle);
      if (way == Way::reopen) filesystem.release(opened.handle);
      writer.commit();

      filesystem.get_attributes(folder);
      const fs::NodeInfo found = filesystem.lookup(folder, moves_folder ? "log" : "log.1", {});
      BOOST_TEST(found.status.st_size == 2);
      if (way == Way::reopen) opened = filesystem.open(found.id, flags, {});
      filesystem.write(opened.handle, 2, "3", appends);
      filesystem.release(opened.handle);
      BOOST_TEST(saved((name + (moves_folder ? "-new/log" : "/log.1")).c_str()).back() == "123");
    }
  }
}

BOOST_AUTO_TEST_CASE(an_open_file_follows_its_rename_onto_another_and_then_its_folders) {
  const NodeId old = filesystem.make(NodeId::root, "old", {S_IFDIR | 0755}, {}).id;
  for (const char* name : {"log", "log.1"}) {
    const HandleId created =
        filesystem.create(old, name, S_IFREG | 0644, O_WRONLY | O_CREAT, {}).second.handle;
    filesystem.write(created, 0, name, false);
    filesystem.release(created);
  }
  journaled.settle();
  const HandleId appender =
      filesystem.open(filesystem.lookup(old, "log", {}).id, O_WRONLY | O_APPEND, {}).handle;
  for (const Move& move : {Move{Path::parse("old/log"), Path::parse("old/log.1"), Kind::file},
                           Move{Path::parse("old"), Path::parse("new"), Kind::folder}}) {
    Writer writer = store.write();
    move_trees(writer, store.read(), {&move, 1});
    writer.commit();
  }
  filesystem.get_attributes(old);
  filesystem.write(appender, 3, " more", true);
  filesystem.release(appender);
  BOOST_TEST(saved("new/log.1").back() == "log more");
  BOOST_TEST(!get(store, "new/log").has_value());
}

BOOST_AUTO_TEST_CASE(a_folder_is_not_moved_into_one_that_has_just_been_moved_into_it_elsewhere) {
  filesystem.make(NodeId::root, "one", {S_IFDIR | 0755}, {});
  const NodeId other = filesystem.make(NodeId::root, "other", {S_IFDIR | 0755}, {}).id;
  journaled.settle();
  const Move move{Path::parse("other"), Path::parse("one/other"), Kind::folder};
  Writer writer = store.write();
  move_trees(writer, store.read(), {&move, 1});
  writer.commit();
  BOOST_TEST(failure_of([&] { filesystem.rename(NodeId::root, "one", other, "one", 0); }).code() == EINVAL);
  BOOST_TEST(S_ISDIR(filesystem.get_attributes(other).status.st_mode));
}

BOOST_AUTO_TEST_CASE(no_node_comes_to_lie_in_itself) {
  fs::Nodes nodes;
  fs::Node& outer = nodes.add(nodes.root(), fs::Role::folder, "outer");
  fs::Node& inner = nodes.add(outer, fs::Role::folder, "inner");
  BOOST_REQUIRE(!nodes.move(outer, inner, "outer"));
  BOOST_TEST(inner.path().text() == "outer/inner");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
