#include <filesystem>

#include "engine/upkeep/copy.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

struct ReopenedStore {
  // Opens the store, writes once, and says under which id.
  WriterId write(const std::string& value, const std::string& name = "store") const {
    Store store(folder / name, creating);
    put(store, "t/f", value);
    return changes_in(store).back().op.writer;
  }
  Doubt doubt(const std::string& name = "store") const { return recorded_doubt(Store(folder / name).read()); }

  TempDir folder;
  std::string data_file = folder / "store/data.mdb";
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(continuity_test, ReopenedStore)

BOOST_AUTO_TEST_CASE(a_store_that_is_as_it_was_left_keeps_its_writer_id) {
  const WriterId first = write("1");
  BOOST_CHECK(write("2") == first);
  compact(folder / "store");
  BOOST_CHECK(write("3") == first);
  BOOST_CHECK(doubt() == Doubt::none);
}

BOOST_AUTO_TEST_CASE(after_a_rollback_in_place_pruning_does_not_hide_the_lost_writes) {
  const WriterId first = write("1");
  const std::string earlier = read_file(data_file);
  write("lost");
  write("lost too");
  Store peer(folder / "peer", creating);
  pour(Store(folder / "store"), peer);

  write_file(data_file, earlier);
  BOOST_CHECK(write("2") != first);
  BOOST_CHECK(doubt() == Doubt::restored);
  write("3");
  Store store(folder / "store");
  prune(store, {.retention = {.keep_last = 1}});
  pour(peer, store);
  BOOST_TEST(versions(store, "t/f") == (std::vector<std::string>{"lost", "lost too", "3"}));
}

BOOST_AUTO_TEST_CASE(copies_and_backups_are_other_writers) {
  const WriterId first = write("1");
  std::filesystem::copy(folder / "store", folder / "copy");
  backup(Store(folder / "store"), folder / "backup");
  BOOST_CHECK(write("2", "copy") != first && write("2", "backup") != first && write("2") == first);
  BOOST_CHECK(doubt("copy") == Doubt::unproved && doubt("backup") == Doubt::restored);
  BOOST_CHECK(Store(folder / "copy").copy_id() != Store(folder / "store").copy_id());
}

BOOST_AUTO_TEST_CASE(what_pruning_remembers_of_old_writers_is_bounded) {
  Store store(folder / "store", creating);
  for (uint32_t id = 1; id <= 1000; id++) {
    Writer writer = store.write();
    writer.apply(Operation::from_original({Instant{id}, id, 1}, key_at("t/f"), "v"), "v");
    writer.commit();
  }
  BOOST_TEST(prune(store, {.retention = {.keep_last = 1}}).versions == 999U);
  BOOST_TEST(store.read().rows(Table::lineage).last()->value.size() < 4096U);
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
