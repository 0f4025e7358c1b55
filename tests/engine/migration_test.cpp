#include "engine/store/migration.hpp"

#include <filesystem>

#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/index/purged.hpp"
#include "engine/index/readers.hpp"
#include "engine/index/rules.hpp"
#include "engine/index/tree.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

struct OldStore : TempDir {
  OldStore() { std::filesystem::copy(fixture("format-1"), path()); }
  std::string data() const { return read_file(*this / "data.mdb"); }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(migration_test, OldStore)

BOOST_AUTO_TEST_CASE(reading_leaves_format_1_as_it_is_and_the_first_write_migrates) {
  std::filesystem::remove(*this / "journal");
  const std::string before = data();
  BOOST_TEST(problems(Store(path(), {.read_only = true})) == "");
  Store store(path(), {.migrates_when_written = true});
  BOOST_TEST(*get(store, "config/motd") == "three\n");
  BOOST_CHECK(data() == before);
  put(store, "f", "new");
  BOOST_TEST(store.environment().format() == 2U);
  BOOST_TEST(migration::is_finished(store.read()));
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(a_store_that_is_in_use_as_format_1_is_not_migrated) {
  const std::string before = data();
  const File other_process = Locks(*this / "locks", 0600).shared(Locks::Role::user);
  const Error refusal = failure_of([&] { Store{path()}; });
  BOOST_TEST((refusal.code() == EBUSY && contains(refusal.what(), "format 1")));
  BOOST_CHECK(data() == before);
}

BOOST_AUTO_TEST_CASE(a_migration_that_was_cut_off_is_finished_at_the_next_open) {
  Environment({path()}, false, 0600).upgrade();
  BOOST_TEST(!migration::is_finished(Store(path(), {.read_only = true}).read()));
  const Store store(path());
  BOOST_TEST(migration::is_finished(store.read()));
  BOOST_TEST(*get(store, "journal/flushed") == "only a draft\n");
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(every_field_of_format_2_survives_encoding_and_unknown_ones_are_skipped) {
  Operation op = Operation::from_original({Instant{10}, 2, 3}, Key("t", "k"), "value");
  op.extensions = {
      .readers = Readers{{{1, Attributes::unowned, Gate::owner}}, Gate{3, 4, Gate::group}},
      .identity = {5, 6, {7}, 8, true, true, {}, {{{1}, {2}}}, {{{}, {8}}}, {{{{}, {9}}, 3}}, {{{}, 2}}},
      .rename = {{Path::parse("old/name"), Stamp{Instant{6}, 7, 8}}},
      .in_order = true,
      .local = true,
      .fleeting = true,
      .merged = true,
      .pruned_versions = {{{}, {Instant{9}}}},
      .pruned_attributes = {{{Instant{1}}, {Instant{2}}}}};
  Encoder out;
  op.encode(out);
  Decoder in(out.bytes());
  BOOST_CHECK(Operation::decode(in) == op && in.done());
  const std::string later = Encoder().byte(99).string("from a later release").byte(0).take();
  in = Decoder(later);
  BOOST_CHECK(Extensions::decode(in).empty() && in.done());
}

// tests/fixtures/README.md says what this store holds.
BOOST_AUTO_TEST_CASE(format_2_opens_whole) {
  std::filesystem::copy(fixture("format-2"), *this / "newer");
  Store store(*this / "newer");
  BOOST_TEST(problems(store) == "");
  BOOST_TEST(versions(store, "private/f") == (std::vector<std::string>{"three\n", "four\n"}));
  BOOST_TEST(get(store, "large").value().ends_with("5999\n6000\n"));
  BOOST_TEST(store.space().max_size().value() == 64U << 20);
  const Transaction txn = store.read();
  const Operation oldest =
      arrivals::operation_at(txn, history::after(txn, Path::parse("private/f"), Kind::file)->position);
  BOOST_TEST(oldest.extensions.readers.value().search.at(0).classes == Gate::owner);
  BOOST_TEST(history::look(txn, oldest.path, Kind::file, {.until = oldest.parents.at(0)}).pruned);
  BOOST_TEST(readers::barriers_after(txn, Path::parse("gone"), Kind::file, readers::Right::read, {}).size() ==
             1U);
}

BOOST_AUTO_TEST_CASE(format_2_opens_whole_when_it_is_packed_and_has_rules) {
  std::filesystem::copy(fixture("format-2-packed"), *this / "packed");
  Store store(*this / "packed");
  BOOST_TEST(problems(store) == "");
  BOOST_TEST(versions(store, "small").size() == 70U);
  BOOST_TEST(versions(store, "small").at(4).starts_with("5\n6\n"));
  BOOST_TEST(versions(store, "large").at(0).starts_with("1\n1\n2\n"));
  BOOST_TEST(get(store, "x.tmp").value() == "mine\n");
  const Transaction txn = store.read();
  BOOST_TEST(rules::in_force(txn)->merge.matches("a.md"));
  BOOST_TEST(purged::dooms_at(txn, Path::parse("secret")).size() == 1U);
  BOOST_TEST(forgotten::horizon(txn).deletes.ticks > 0U);
  BOOST_TEST(tree::find(txn, Path::parse("link"), Kind::file).value().identity.linked);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
