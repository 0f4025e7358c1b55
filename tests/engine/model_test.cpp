#include <map>

#include "engine/base/text.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/live_values.hpp"
#include "engine/index/tree.hpp"
#include "tests/support/random_writes.hpp"

namespace trlmdb::test {
namespace {

using namespace std::string_literals;

// Table, then key, then its values, with "-" for a delete.
using Model = std::map<std::string, std::map<std::string, std::vector<std::string>>>;

Key random_key(Random& random) {
  static const std::vector<std::string> tables{"", "t", "t2", "a/b"};
  // Around LMDB's limit on keys, and the cuts in longer ones.
  static const std::vector<std::string> starts{"",
                                               "a/",
                                               "\0"s,
                                               std::string(477, 'l'),
                                               std::string(508, 'l'),
                                               std::string(957, 'l'),
                                               std::string(4000, 'l')};
  static const std::vector<std::string> ends{"", "a", "l", "ll", "m", "a/b", "\xff"};
  return {random.pick(tables), random.pick(starts) + random.pick(ends)};
}

void compare_cursors(const Transaction& txn, const std::string& table, const Model::mapped_type& keys,
                     Random& random) {
  std::vector<std::string> live;
  for (const auto& [key, values] : keys) {
    if (values.back() != "-") live.push_back(key);
  }
  std::vector<std::string> seen;
  KeyCursor cursor(table);
  while (cursor.next(txn)) seen.emplace_back(cursor.current()->key.key());
  BOOST_REQUIRE(seen == live);
  seen.clear();
  while (cursor.previous(txn)) seen.emplace(seen.begin(), cursor.current()->key.key());
  BOOST_REQUIRE(seen == live);

  const std::string sought(random_key(random).key());
  const auto expected = std::ranges::lower_bound(live, sought);
  BOOST_REQUIRE(cursor.seek(txn, sought) == (expected != live.end()));
  BOOST_REQUIRE(expected == live.end() || cursor.current()->key.key() == *expected);
}

void compare(const Store& store, const Model& model, Random& random) {
  for (const auto& [table, keys] : model) {
    compare_cursors(store.read(), table, keys, random);
    for (const auto& [key, values] : keys) {
      const std::string path = Path::of(Key(table, key)).text();
      BOOST_REQUIRE_MESSAGE(get(store, path).value_or("-") == values.back(), printable(path));
      BOOST_REQUIRE_MESSAGE(versions(store, path) == values, printable(path));
    }
  }
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(model_test, StoreFixture)

BOOST_AUTO_TEST_CASE(random_operations_match_a_map_that_keeps_history) {
  Random random;
  Model model;
  for (int round = 0; round < 300; round++) {
    Model changed = model;
    Writer writer = store.write();
    for (size_t count = 1 + random.below(8); count > 0; count--) {
      const Key key = random_key(random);
      auto& keys = changed[std::string(key.table())];
      const auto known = keys.find(std::string(key.key()));
      const bool is_live = known != keys.end() && known->second.back() != "-";
      if (random.one_in(3)) {
        BOOST_REQUIRE(writer.remove(key) == is_live);
        if (is_live) known->second.emplace_back("-");
      } else {
        const std::string value =
            random.one_in(10) ? "" : "=" + random.bytes(random.below(random.one_in(20) ? 50000 : 100));
        put(writer, Path::of(key).text(), value);
        keys[std::string(key.key())].push_back(value);
        std::string scratch;
        BOOST_REQUIRE(values::get(writer, key.table(), key.key(), scratch) == value);
      }
    }
    if (random.one_in(6)) continue;  // Aborts.
    writer.commit();
    model = std::move(changed);
    if (round % 10 == 0) compare(store, model, random);
  }
  compare(store, model, random);
  BOOST_TEST(problems(store) == "");
}

BOOST_AUTO_TEST_CASE(any_order_and_any_duplication_give_the_same_state) {
  const uint64_t first = first_seed();
  for (uint64_t seed = first; seed < first + scale(20, 500); seed++) {
    Random random(seed);
    const TempDir stores;
    std::array<Store, 3> writers{Store(stores / "0", creating), Store(stores / "1", creating),
                                 Store(stores / "2", creating)};
    for (int step = 0; step < 120; step++) {
      write_at_random(random.pick(writers), random, false);
      if (random.one_in(6)) pour(random.pick(writers), random.pick(writers));
    }
    Store& all = writers[0];
    for (const Store& other : writers) pour(other, all);

    std::vector<Change> changes = changes_in(all);
    // Some also come as the original would pass them on, before or after their full form.
    for (size_t i = 0, count = changes.size(); i < count; i++) {
      const Change change = changes[i];
      if (random.one_in(3)) changes.push_back(change);
      if (change.op.fits_original() && random.one_in(10)) {
        changes.push_back(
            {Operation::from_original(change.op.stamp, change.op.path.key(), change.value), change.value});
      }
    }
    random.shuffle(changes);
    Store shuffled(stores / "shuffled", creating);
    Writer writer = shuffled.write();
    for (const Change& change : changes) writer.apply(change.op, change.value);
    writer.commit();

    // Reconciling writes, and what it has met first decides what.
    for (int round = 0; round < 3; round++) {
      pour(shuffled, all);
      pour(all, shuffled);
    }
    BOOST_TEST_INFO_SCOPE("seed " << seed);
    BOOST_REQUIRE_EQUAL(describe_tree(shuffled), describe_tree(all));
    BOOST_REQUIRE_EQUAL(describe_history(shuffled), describe_history(all));
    BOOST_REQUIRE_EQUAL(problems(shuffled) + problems(all), "");
  }
}

BOOST_AUTO_TEST_CASE(a_snapshot_shows_what_was_live_whatever_arrives_later) {
  Random random;
  Store other(folder / "other", creating);
  std::vector<std::pair<Moment, std::map<Path, Stamp>>> snapshots;
  for (int step = 0; step < 200; step++) {
    write_at_random(random.one_in(2) ? store : other, random, false);
    if (random.one_in(20)) pour(other, store);
    const Transaction txn = store.read();
    auto& live =
        snapshots.emplace_back(Moment{.arrived_by = txn.ledger().last_position}, std::map<Path, Stamp>{})
            .second;
    tree::walk(txn, {}, [&](const tree::Child& child) {
      live[child.path] = std::max(live[child.path], child.entry.amended);
    });
  }
  const Transaction txn = store.read();
  for (const auto& [moment, live] : snapshots) {
    std::map<Path, Stamp> seen;
    for (auto path = history::next_path(txn, {}, {}); path; path = history::next_path(txn, {}, *path)) {
      for (const Kind kind : {Kind::file, Kind::folder}) {
        if (const auto entry = history::entry_at(txn, *path, kind, moment)) {
          seen[*path] = std::max(seen[*path], entry->amended);
        }
      }
    }
    BOOST_REQUIRE(seen == live);
  }
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
