#include <deque>

#include "engine/index/rules.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/reconcile/lines.hpp"
#include "engine/upkeep/prune.hpp"
#include "mount-tools/system/line_tools.hpp"
#include "tests/together/deeds.hpp"

namespace trlmdb::test {
namespace {

using Verb = Deed::Verb;

struct MergingNodes : LogCapture {
  explicit MergingNodes(size_t count = 2, const std::string& text = "1\n-\n2\n-\n3\n-\n") {
    reconcile::set_line_merger(tools::merge_texts);
    for (size_t node = 0; node < count; node++) {
      Writer writer = nodes.emplace_back().store.write();
      rules::add(writer, Directive::Kind::merge, "*.md", {});
      writer.commit();
      stores.push_back(&nodes.back().store);
    }
    BOOST_REQUIRE(perform(*stores[0], {Verb::write, "f.md", text}) && exchange(stores));
  }

  void replace(size_t node, const std::string& old, const std::string& text, Verb verb = Verb::write,
               const std::string& path = "f.md") {
    std::string content = get(*stores[node], path).value();
    BOOST_REQUIRE(perform(*stores[node], {verb, path, content.replace(content.find(old), old.size(), text)}));
  }

  std::string outcome(const std::string& path = "f.md") {
    BOOST_REQUIRE(exchange(stores));
    for (const Store* store : stores) {
      BOOST_REQUIRE_EQUAL(describe_tree(*store), describe_tree(*stores[0]));
      BOOST_REQUIRE_EQUAL(problems(*store), "");
    }
    return contested(*stores[0]).empty() ? get(*stores[0], path).value() : "conflict";
  }

  std::deque<StoreFixture> nodes;
  std::vector<Store*> stores;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(merging_test)

BOOST_FIXTURE_TEST_CASE(an_edit_is_merged_into_a_file_that_was_edited_and_renamed, MergingNodes) {
  replace(0, "1", "one", Verb::save_by_rename);
  perform(*stores[0], {Verb::rename, "f.md", "g.md"});
  replace(1, "3", "three");
  BOOST_TEST(outcome("g.md") == "one\n-\n2\n-\nthree\n-\n");
}

BOOST_FIXTURE_TEST_CASE(an_edit_of_one_side_does_not_undo_the_merge, MergingNodes) {
  replace(0, "1", "one");
  replace(1, "3", "three");
  pour(*stores[1], *stores[0]);
  replace(1, "three", "drei");
  BOOST_TEST(outcome() == "one\n-\n2\n-\ndrei\n-\n");
}

BOOST_FIXTURE_TEST_CASE(overlapping_edits_are_a_conflict, MergingNodes) {
  replace(0, "1", "one");
  replace(1, "1", "eins");
  BOOST_TEST(outcome() == "conflict");
  BOOST_TEST(get(*stores[0], "f.md").value() == "eins\n-\n2\n-\n3\n-\n");
}

BOOST_FIXTURE_TEST_CASE(an_older_version_does_not_stand_in_for_a_pruned_ancestor, MergingNodes) {
  for (Store* store : stores) {
    Writer writer = store->write();
    snapshots::create(writer, "s", {});
    writer.commit();
  }
  replace(0, "3\n-\n", "3\n-\ncommon\n");
  outcome();
  replace(0, "common\n", "common\nmine\n");
  replace(1, "common\n", "common\ntheirs\n");
  for (Store* store : stores) prune(*store, {.retention = {.keep_last = 1}});
  BOOST_TEST(outcome() == "conflict");
}

BOOST_AUTO_TEST_CASE(large_text_merges_and_binary_content_does_not) {
  for (const std::string& filling : {std::string(100'000, '\n'), std::string("\n-\0-\n", 5),
                                     std::string(reconcile::max_merged_size, '\n')}) {
    MergingNodes pair(2, "1" + filling + "3");
    pair.replace(0, "1", "one");
    pair.replace(1, "3", "three");
    BOOST_CHECK(pair.outcome() == (filling.size() == 100'000 ? "one" + filling + "three" : "conflict"));
  }
}

BOOST_AUTO_TEST_CASE(in_any_order_of_meetings_every_line_is_there_once_or_in_a_listed_conflict) {
  const uint64_t first = first_seed();
  const uint64_t seeds = scale(60, 2000);
  uint64_t conflicts = 0;
  for (uint64_t seed = first; seed < first + seeds; seed++) {
    BOOST_TEST_INFO_SCOPE("TRLMDB_SEED=" << seed);
    Random random(seed);
    const size_t count = 2 + random.below(2);
    MergingNodes cluster(count);
    std::vector<std::string> lines;
    std::string given_up;
    std::map<size_t, std::vector<std::string>> written_by;
    for (int step = 0; step < 14; step++) {
      const size_t node = random.below(count);
      if (random.one_in(2))
        pour(*cluster.stores[(node + 1 + random.below(count - 1)) % count], *cluster.stores[node]);
      // Whoever writes again while a side of theirs has lost, gives that side up.
      for (const std::string& own : written_by[node])
        given_up += contains(contested(*cluster.stores[node]), own) ? own : "";
      const std::string& line = lines.emplace_back("line " + std::to_string(step) + ".\n");
      written_by[node].push_back(line);
      const std::string heading = std::to_string(node + 1) + "\n";
      cluster.replace(node, heading, heading + line, random.one_in(2) ? Verb::write : Verb::save_by_rename);
    }
    const bool is_conflict = cluster.outcome() == "conflict";
    BOOST_REQUIRE(!is_conflict || count > 2);
    conflicts += is_conflict ? 1 : 0;
    const std::string live = get(*cluster.stores[0], "f.md").value();
    for (const std::string& line : lines) {
      BOOST_REQUIRE_EQUAL(live.find(line), live.rfind(line));
      BOOST_REQUIRE_MESSAGE(contains(live + given_up + contested(*cluster.stores[0]), line),
                            line << " is lost");
    }
  }
  BOOST_TEST(conflicts <= seeds / 10);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
