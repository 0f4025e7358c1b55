#include <deque>

#include "engine/index/tree.hpp"
#include "engine/reconcile/verdict.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/together/deeds.hpp"

// What takes more than a pair of deeds, or has no counterpart on one disk.
namespace trlmdb::test {
namespace {

using enum Deed::Verb;
using Deeds = std::vector<Deed>;

struct ThreeDisks {
  ThreeDisks() {
    for (const char* name : {"a", "b", "c"}) stores.emplace_back(folder / name, creating);
  }

  // Each node does its own while apart, the first node first.
  void apart(const std::vector<Deeds>& work) {
    for (size_t node = 0; node < work.size(); node++) {
      for (const Deed& deed : work[node]) BOOST_REQUIRE_MESSAGE(perform(stores[node], deed), deed.text());
    }
    meet();
  }

  void meet() {
    BOOST_REQUIRE(exchange({&stores[0], &stores[1], &stores[2]}));
    for (const Store& store : stores)
      BOOST_REQUIRE_EQUAL(text_of(snapshot(store)) + problems(store), text_of(snapshot(stores[0])));
  }

  std::string files() const {
    std::string text;
    for (const auto& [path, found] : snapshot(stores[0]))
      text += S_ISDIR(found.mode) ? path + "/ " : path + '=' + found.content + ' ';
    return text + contested(stores[0]);
  }

  uint32_t mode_of(const char* path) const { return snapshot(stores[0]).at(path).mode & 07777; }

  LogCapture log;
  TempDir folder;
  std::deque<Store> stores;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(rows_test, ThreeDisks)

BOOST_AUTO_TEST_CASE(an_edit_and_moves_of_its_folder_and_of_that_ones_parent_compose) {
  apart({{{mkdir, "p"}, {mkdir, "p/d"}, {write, "p/d/f", "0"}}});
  const uint64_t inode = tree::find(stores[1].read(), Path::parse("p/d/f"), Kind::file).value().inode;
  apart({{{write, "p/d/f", "1"}, {chmod, "p/d", "700"}}, {{rename, "p/d", "p/e"}}, {{rename, "p", "q"}}});
  BOOST_TEST(files() == "q/ q/e/ q/e/f=1 ");
  BOOST_TEST(mode_of("q/e") == 0700U);
  for (const Store& store : stores)
    BOOST_TEST(tree::find(store.read(), Path::parse("q/e/f"), Kind::file).value().inode == inode);
}

BOOST_AUTO_TEST_CASE(an_old_file_that_is_moved_to_a_deleted_name_beats_that_delete_in_a_renamed_folder) {
  apart({{{mkdir, "d"}, {write, "d/f", "0"}, {write, "o", "1"}}});
  perform(stores[1], {rename, "d", "k"});
  perform(stores[0], {Deed::Verb::remove, "d/f"});
  pass_on(stores[0], stores[1]);
  apart({{{rename, "o", "d/f"}}});
  BOOST_TEST(files().starts_with("k/ k/f=1 "), files());
}

BOOST_AUTO_TEST_CASE(every_way_of_saving_follows_a_rename_though_all_is_pruned) {
  apart({{{write, "f", "0"}}});
  const std::vector<Deeds> ways{{{Deed::Verb::remove, "f"}, {write, "f", "1"}},
                                {{rename, "f", "f~"}, {write, "f", "2"}, {Deed::Verb::remove, "f~"}},
                                Deeds(30, {save_by_rename, "f", "3"})};
  for (size_t way = 0; way < ways.size(); way++) {
    for (const Deed& deed : ways[way]) perform(stores[0], deed);
    perform(stores[1], {rename, "f", "g"});
    for (Store& store : stores) prune(store, {.retention = {.keep_last = 1}});
    meet();
    BOOST_TEST(files() == "g=" + std::to_string(way + 1) + ' ');
    apart({{{rename, "g", "f"}}});
  }
}

BOOST_AUTO_TEST_CASE(of_two_renames_the_later_stands_and_of_two_crossing_moves_the_earlier) {
  apart({{{mkdir, "p"}, {mkdir, "q"}, {write, "p/f", "f"}, {write, "q/g", "g"}}});
  apart({{{rename, "p/f", "p/early"}, {rename, "q", "r"}}, {{rename, "p/f", "p/late"}, {rename, "q", "s"}}});
  BOOST_TEST(files() == "p/ p/late=f s/ s/g=g ");
  apart({{{rename, "p", "s/p"}}, {{rename, "s", "p/s"}}});
  BOOST_TEST(files() == "s/ s/g=g s/p/ s/p/late=f s: ");
}

BOOST_AUTO_TEST_CASE(folders_with_one_name_are_merged_and_listed_if_renamed) {
  apart(
      {{{mkdir, "d", "750"}, {write, "d/f", "f"}, {mkdir, "e"}, {write, "e/g", "g"}}, {{mkdir, "d", "705"}}});
  BOOST_TEST(files() == "d/ d/f=f e/ e/g=g ");
  BOOST_TEST(mode_of("d") == 0700U);
  apart({{{rename, "d", "z"}}, {{rename, "e", "z"}}});
  BOOST_TEST(files() == "z/ z/f=f z/g=g z: ");
}

BOOST_AUTO_TEST_CASE(a_conflict_follows_a_rename_and_keeps_one_side_for_each_writer) {
  apart({{{write, "f", "0"}}});
  for (const char* round : {"1", "2", "3"})
    apart({{{write, "f", std::string("a") + round}}, {{write, "f", std::string("b") + round}}});
  BOOST_TEST(files() == "f=b3 f: a3");
  apart({{{rename, "f", "g"}}});
  BOOST_TEST(files() == "g=b3 g: a3");
  BOOST_TEST(contains(LogCapture::text(), "conflict: f was changed"));
}

BOOST_AUTO_TEST_CASE(an_empty_stranger_loses_but_a_later_truncation_stands) {
  apart({{{write, "f", "real"}}, {{write, "f", ""}}});
  BOOST_TEST(files() == "f=real f: ");
  apart({{{write, "f", "x"}, {write, "f", ""}}});
  BOOST_TEST(files() == "f= ");
}

BOOST_AUTO_TEST_CASE(appends_merge_past_many_turns_and_large_sizes_and_a_resave_changes_nothing) {
  const std::string large = Random().bytes(3'000'000);
  std::vector<std::string> lines;
  for (int turn = 0; turn < 70; turn++) {
    for (size_t node = 0; node < 3; node++) {
      perform(stores[node], {append, "log", lines.emplace_back('<' + std::to_string(lines.size()) + '>')});
    }
    if (turn % 7 == 0) meet();
  }
  apart({{{append, "log", large}}, {{append, "log", large + "!"}}});
  apart({{{append, "log", "end"}}, {{resave, "log"}}});
  const std::string log_text = snapshot(stores[0]).at("log").content;
  size_t size = 2 * large.size() + 4;
  for (size_t line = 0; line < lines.size(); line++) {
    size += lines[line].size();
    BOOST_TEST(log_text.find(lines[line]) <
               (line + 3 < lines.size() ? log_text.find(lines[line + 3]) : log_text.size()));
  }
  BOOST_TEST(log_text.size() == size);
  BOOST_TEST((contains(log_text, large + "!") && contested(stores[0]).empty()));
}

BOOST_AUTO_TEST_CASE(work_follows_a_file_or_folder_whose_name_is_used_again) {
  apart({{{mkdir, "d"}, {append, "log", "1"}, {write, "log.1", "0"}}});
  apart({{{write, "d/new", "n"}, {mkdir, "d/sub"}, {append, "log", "2"}},
         {{rename, "d", "old"}, {mkdir, "d"}, {rename, "log", "log.1"}, {append, "log", "3"}}});
  BOOST_TEST(files() == "d/ log=3 log.1=12 old/ old/new=n old/sub/ ");
}

BOOST_AUTO_TEST_CASE(what_is_private_on_one_node_stays_private) {
  apart({{{mkdir, "d"}, {append, "log", "1"}, {chmod, "log", "600"}}, {{append, "log", "2"}}});
  apart({{{chmod, "d", "700"}, {write, "d/secret", "s"}}, {{rmdir, "d"}}});
  BOOST_TEST((mode_of("d") == 0700U && mode_of("log") == 0600U));
}

BOOST_AUTO_TEST_CASE(a_losing_side_is_not_hidden_by_its_writers_later_append) {
  apart({{{write, "f", "0"}}});
  apart({{{append, "f", "lost"}}, {{write, "f", "1"}}});
  apart({{{append, "f", "2"}}});
  apart({{}, {{write, "f", "3"}}});
  BOOST_TEST(files() == "f=3 f: 0lost");
}

BOOST_AUTO_TEST_CASE(appends_of_one_author_from_the_same_place_do_not_include_each_other) {
  Identity first{1, 1};
  first.rewrite({first.author_of({}), {1}});
  Identity second = first;
  first.append({first.appender_of({}), {10}}, 4);
  second.append({second.appender_of({}), {20}}, 4);
  BOOST_TEST((!first.includes(second) && !second.includes(first)));
}

BOOST_AUTO_TEST_CASE(edits_that_follow_a_file_onto_another_keep_their_order) {
  apart({{{write, "draft", "0"}, {write, "final", "old"}}});
  perform(stores[1], {write, "draft", "the first, and longer"});
  BOOST_REQUIRE(exchange({&stores[1], &stores[2]}));
  perform(stores[1], {write, "draft", "the second"});
  perform(stores[0], {rename, "draft", "final"});
  meet();
  BOOST_TEST(files() == "final=the second ");
}

BOOST_AUTO_TEST_CASE(so_does_an_edit_that_comes_after_an_earlier_one_has_followed) {
  apart({{{write, "draft", "0"}, {write, "final", "old"}}});
  perform(stores[1], {write, "draft", "the first, and longer"});
  BOOST_REQUIRE(exchange({&stores[1], &stores[2]}));
  perform(stores[0], {rename, "draft", "final"});
  BOOST_REQUIRE(exchange({&stores[0], &stores[2]}));
  apart({{}, {{write, "draft", "the second"}}});
  BOOST_TEST(files() == "final=the second ");
}

BOOST_AUTO_TEST_CASE(a_removed_folder_that_comes_back_in_two_places_has_two_inodes) {
  apart({{{mkdir, "d"}}});
  apart({{{rename, "d", "e"}, {write, "e/x", "1"}}, {{rmdir, "d"}}});
  put(stores[2], "d/y", "2");
  meet();
  BOOST_TEST_INFO_SCOPE(files());
  for (const auto& [path, found] : snapshot(stores[0])) BOOST_TEST(found.first_name == path);
}

BOOST_AUTO_TEST_CASE(an_edit_is_new_to_all_who_have_seen_its_authors_last_though_its_clock_is_behind) {
  const Identity::Author author{1};
  Identity seen{1, 1};
  seen.rewrite({Identity::Author{2}, {10}});
  seen.note_seen({author, {20}});
  Identity edited = seen;
  edited.rewrite({author, {15}});
  BOOST_TEST(!seen.includes(edited));
}

BOOST_AUTO_TEST_CASE(edits_follow_a_file_that_has_replaced_another_and_moved_on) {
  const std::vector<std::pair<Deeds, std::string>> ways{
      {{{rename, "d/f", "d/g"}, {rename, "d", "e"}}, "e/ e/g=2 e/h=h "},
      {{{rename, "d", "e"}, {rename, "e/f", "e/g"}}, "e/ e/g=2 e/h=h "},
      {{{rename, "d/f", "d/g"}, {rename, "d/g", "d/z"}}, "d/ d/h=h d/z=2 "},
      {{{rename, "d/f", "d/g"}, {rename, "d/g", "d/h"}}, "d/ d/h=2 "}};
  for (const auto& [renames, expected] : ways) {
    ThreeDisks disks;
    disks.apart({{{mkdir, "d"}, {write, "d/f", "0"}, {write, "d/g", "g"}, {write, "d/h", "h"}}});
    perform(disks.stores[1], {write, "d/f", "1"});
    BOOST_REQUIRE(exchange({&disks.stores[1], &disks.stores[2]}));
    for (const Deed& deed : renames) perform(disks.stores[0], deed);
    BOOST_REQUIRE(exchange({&disks.stores[0], &disks.stores[2]}));
    disks.apart({{}, {{write, "d/f", "2"}}});
    BOOST_TEST(disks.files() == expected);
  }
}

BOOST_AUTO_TEST_CASE(a_temporary_name_that_is_used_again_does_not_come_back_with_its_folder) {
  apart({{{mkdir, "d"}, {write, "d/f", "0"}, {write, "d/tmp", "1"}}});
  apart({{{rename, "d", "e"}}, {{rename, "d/tmp", "d/f"}, {write, "d/tmp", "2"}, {rename, "d/tmp", "d/f"}}});
  BOOST_TEST(files() == "e/ e/f=2 ");
}

BOOST_AUTO_TEST_CASE(an_edit_that_a_rename_has_taken_along_does_not_follow_it_again) {
  apart({{{mkdir, "d"}, {write, "d/f", "0"}, {write, "d/g", "old"}}});
  perform(stores[1], {write, "d/f", "1"});
  BOOST_REQUIRE(exchange({&stores[1], &stores[2]}));
  perform(stores[0], {rename, "d", "e"});
  pass_on(stores[0], stores[2]);
  for (const Deed& deed : Deeds{{write, "d/f", "2"}, {rename, "d/f", "d/g"}}) perform(stores[1], deed);
  BOOST_REQUIRE(exchange({&stores[0], &stores[1]}));
  meet();
  BOOST_TEST(files() == "e/ e/g=2 ");
}

BOOST_AUTO_TEST_CASE(appends_of_several_nodes_that_follow_a_file_onto_another_are_merged) {
  apart({{{write, "f", "0"}, {write, "g", "old"}}});
  perform(stores[1], {append, "f", "1"});
  perform(stores[2], {append, "f", "2"});
  apart({{{rename, "f", "g"}}});
  BOOST_TEST((files() == "g=012 " || files() == "g=021 "), files());
}

BOOST_AUTO_TEST_CASE(a_writer_that_goes_on_from_a_version_without_its_own_append_begins_a_new_stream) {
  const Identity::Author usual{1};
  Identity base{1, 1};
  base.rewrite({Identity::Author{2}, {10}});
  auto tips = std::make_unique<AppendTips>();
  const auto appended = [&](Identity identity, Instant time, uint64_t size) {
    identity.append({tips->author_for(usual, identity, time), time}, size);
    tips->note(usual, identity.latest());
    return identity;
  };
  const Identity first = appended(appended(base, {20}, 1), {21}, 1);
  BOOST_TEST(first.streams.size() == 1U);
  const Identity second = appended(appended(base, {30}, 5), {31}, 1);
  BOOST_TEST(second.streams.size() == 1U);
  BOOST_TEST(!second.includes(first));
  tips = std::make_unique<AppendTips>();  // As after a remount.
  BOOST_TEST(!appended(base, {40}, 9).includes(first));
}

BOOST_AUTO_TEST_CASE(nodes_come_to_rest_though_only_one_still_knows_where_a_file_has_gone) {
  apart({{{write, "f", "0"}, {write, "g", "old"}}});
  for (const Deed& deed : Deeds{{rename, "f", "g"}, {write, "g", "1"}}) perform(stores[0], deed);
  pass_on(stores[0], stores[1]);
  prune(stores[1], {.retention = {.keep_last = 1}});
  perform(stores[2], {resave, "f"});
  for (const size_t node : {0U, 1U}) pass_on(stores[2], stores[node]);
  BOOST_TEST(exchange({&stores[0], &stores[1]}));
  meet();
  BOOST_TEST(contains(files(), "g=1 "));
}

BOOST_AUTO_TEST_CASE(the_departures_of_two_links_keep_their_names) {
  apart({{{write, "f", "0"}}});
  Writer writer = stores[0].write();
  reconcile::Sides sides;
  for (const uint64_t name : {1U, 2U}) {
    reconcile::Side link = reconcile::heads_at(writer, Path::parse("f"), Kind::file).at(0);
    link.entry.identity.name = name;
    link.entry.stamp.time.ticks -= name;
    sides.push_back(link.departing_for(Path::parse(std::to_string(name))));
  }
  const reconcile::Side both = reconcile::weigh(writer, Path::parse("f"), sides).winner;
  BOOST_TEST(both.rename.value().path.text() == std::to_string(both.identity().name));
}

BOOST_AUTO_TEST_CASE(a_late_loser_does_not_undo_the_rename_that_brought_its_file_back) {
  apart({{{write, "f", "0"}}});
  perform(stores[1], {write, "f", "1"});
  perform(stores[0], {rename, "f", "x"});
  for (const size_t node : {1U, 2U}) pass_on(stores[0], stores[node]);
  apart({{{rename, "x", "f"}, {write, "f", "2"}}, {{write, "x", "3"}}, {{write, "x", "4"}}});
  BOOST_TEST(files().starts_with("f=4 "), files());
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
