#include "engine/index/lineage.hpp"

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

struct TwoStores {
  TwoStores() {
    put(a, "t/f", "base");
    sync();
  }

  void sync() {
    pour(a, b);
    pour(b, a);
    BOOST_REQUIRE_EQUAL(describe_tree(a), describe_tree(b));
  }
  bool in_conflict() const { return lineage::in_conflict(a.read(), path); }

  const Path path = Path::parse("t/f");
  TempDir folder;
  Store a{folder / "a", creating};
  Store b{folder / "b", creating};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(lineage_test, TwoStores)

BOOST_AUTO_TEST_CASE(a_conflict_stays_until_it_is_settled) {
  put(a, "t/f", "from a");
  put(b, "t/f", "from b");
  sync();
  BOOST_TEST(in_conflict());
  put(b, "t/f", "an ordinary write");
  sync();
  BOOST_TEST(in_conflict());
  Writer writer = b.write();
  writer.settle_conflict(
      path, history::entry_of(
                writer, path,
                *history::find_version(writer, path, Kind::file, lineage::rivals(writer, path).at(0))));
  writer.commit();
  sync();
  BOOST_TEST(!in_conflict());
  BOOST_TEST(*get(a, "t/f") == "from a");
}

BOOST_AUTO_TEST_CASE(equal_contents_are_no_conflict_however_they_are_stored) {
  const std::string value = Random().bytes(100'000);
  put(a, "t/f", value);
  Writer writer = b.write();
  writer.put(key_at("t/f"), value);
  writer.commit();
  sync();
  BOOST_TEST(!in_conflict());
  put(b, "t/f", "next");
  sync();
  BOOST_TEST(!in_conflict());
}

BOOST_AUTO_TEST_CASE(an_edit_against_a_delete_is_a_conflict) {
  put(a, "t/f", "edited");
  remove(b, "t/f");
  sync();
  BOOST_TEST(in_conflict());
}

BOOST_AUTO_TEST_CASE(a_later_chmod_does_not_undo_a_concurrent_write) {
  put(a, "t/f", "edited");
  Writer writer = b.write();
  writer.amend(path, *tree::find(writer, path, Kind::file), {.mode = 0600}, Attributes::mode_field);
  writer.commit();
  sync();
  BOOST_TEST(*get(b, "t/f") == "edited");
  BOOST_TEST(!in_conflict());
}

BOOST_AUTO_TEST_CASE(a_version_from_the_original_descends_from_all_below_it) {
  put(a, "t/f", "from a");
  put(b, "t/f", "from b");
  Writer writer = a.write();
  writer.apply(Operation::from_original({Instant::now(), 1, 1}, key_at("t/f"), "original"), "original");
  writer.commit();
  sync();
  BOOST_TEST(!in_conflict());
}

BOOST_AUTO_TEST_CASE(pruning_the_chain_makes_no_conflict_for_a_node_that_was_away) {
  for (const char* value : {"1", "2", "3"}) put(a, "t/f", value);
  prune(a, {.retention = {.keep_last = 1}});
  sync();
  BOOST_TEST(!in_conflict());
  BOOST_TEST(versions(a, "t/f") == std::vector<std::string>{"3"});
}

BOOST_AUTO_TEST_CASE(pruning_hides_no_real_conflict) {
  put(b, "t/f", "written while away");
  for (const char* value : {"1", "2", "3"}) put(a, "t/f", value);
  prune(a, {.retention = {.keep_last = 1}});
  sync();
  BOOST_TEST(in_conflict());
}

BOOST_AUTO_TEST_CASE(pruning_an_equal_rival_makes_no_conflict_elsewhere) {
  put(b, "t/f", "same");
  put(a, "t/f", "same");
  sync();
  prune(a, {.retention = {.keep_last = 1}});
  put(a, "t/f", "next");
  sync();
  BOOST_TEST(!in_conflict());
}

BOOST_AUTO_TEST_CASE(a_pruned_amendment_from_the_future_hides_no_later_write) {
  const auto chmod = [&](Store& store, uint32_t mode, Instant above) {
    Writer writer = store.write();
    Entry live = *tree::find(writer, path, Kind::file);
    live.amended.time = std::max(live.amended.time, above);
    writer.amend(path, live, {.mode = mode}, Attributes::mode_field);
    writer.commit();
  };
  chmod(b, 0600, Instant::now().plus_ms(86'400'000));
  put(b, "t/f", "2");
  sync();
  for (Store* store : {&a, &b}) prune(*store, {.retention = {.keep_last = 1}});
  put(b, "t/f", "3");
  chmod(b, 0400, {});
  for (const Change& change : changes_in(b)) BOOST_TEST(holds(a.read(), change.op) == (change.value == "2"));
  sync();
  BOOST_TEST(tree::find(a.read(), path, Kind::file)->attributes.mode == (S_IFREG | 0400U));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
