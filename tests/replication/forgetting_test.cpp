#include <unistd.h>

#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/index/original.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/compare.hpp"
#include "engine/upkeep/prune.hpp"
#include "tests/replication/bucket_users.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
namespace {

using namespace std::chrono_literals;

uint64_t forget_names(Store& store) {
  return prune(store, {.retention = {.keep_last = 1}, .frees_names_beyond = 0}).names;
}

// With an identity, as the mount makes them.
void save_file(Store& store, const std::string& path, const std::string& value, FileTime mtime = {}) {
  TempDir folder;
  Store source(folder / "source", creating);
  put(source, "f", value);
  Entry entry = tree::find(source.read(), Path::parse("f"), Kind::file).value();
  entry.attributes.mtime = mtime;
  Writer writer = store.write();
  writer.put_copy(Path::parse(path), source.read(), entry, 0, true);
  writer.commit();
}

void remove_file(Store& store, const std::string& text) {
  const Path path = Path::parse(text);
  Writer writer = store.write();
  writer.remove(path, tree::find(writer, path, Kind::file).value());
  writer.commit();
}

void require_deleted_and_listed(Cluster& cluster, const std::vector<std::string>& paths) {
  for (size_t node = 0; node < cluster.size(); node++) {
    for (const std::string& path : paths)
      BOOST_TEST(!get(cluster.store(node), path), node << " has " << path);
    BOOST_TEST(cluster.store(node).read().row_count(Table::conflicts) == paths.size());
  }
}

// Every value is written once. In the end each is live, unless a node has seen it and then got rid of it.
class Churn {
 public:
  enum class Through { peers, a_bucket };

  Churn(uint64_t seed, Through through) : random_(seed), cluster_(shape(through), random_) {
    if (through == Through::a_bucket) users_.emplace(cluster_, random_, [] {});
  }

  uint64_t run() {
    for (int step = 0; step < 600; step++) {
      if (random_.one_in(3)) write(any_node());
      if (random_.one_in(12)) disturb(any_node());
      if (users_ && random_.one_in(15)) users_->take_turn(any_node());
      cluster_.step();
    }
    settle();
    for (size_t node = 0; node < cluster_.size(); node++) {
      BOOST_TEST_INFO_SCOPE("node " << node);

      for (const auto& [value, path] : written_) {
        const auto live = get(cluster_.store(node), path);
        BOOST_REQUIRE_MESSAGE(live != value || !removed_.contains(value),
                              path << " has come back as " << value);
        BOOST_REQUIRE_MESSAGE(reused_.contains(path) || removed_.contains(value) || live == value,
                              path << " is lost");
        BOOST_REQUIRE(live == get(cluster_.store(0), path));
      }
      BOOST_REQUIRE_EQUAL(problems(cluster_.store(node)), "");
    }
    return forgotten_;
  }

 private:
  Cluster::Shape shape(Through through) {
    const size_t size = 2 + random_.below(3);
    if (through == Through::a_bucket) return {size, {}};
    return {size, random_.one_in(2) ? full_mesh(size) : star(size), random_.one_in(2)};
  }
  size_t any_node() { return random_.below(cluster_.size()); }

  void settle() {
    if (users_) {
      BOOST_REQUIRE_EQUAL(users_->converge(), "");
      return;
    }
    cluster_.heal();
    for (int round = 0; round < 2; round++) {
      cluster_.pass(1s);
      BOOST_REQUIRE(cluster_.converge());
    }
  }

  void write(size_t node) {
    Store& store = cluster_.store(node);
    const std::string value = std::to_string(written_.size());
    const std::string path = written_.empty() || random_.one_in(3)
                                 ? "d" + std::to_string(random_.below(3)) + "/" + value
                                 : random_.pick(written_).second;
    const auto live = get(store, path);
    const bool is_plain = path.back() < '5';
    if (live) removed_.insert(*live);
    if (live && !random_.one_in(4)) return is_plain ? remove(store, path) : remove_file(store, path);
    if (!live && !path.ends_with("/" + value) && !random_.one_in(4)) return;
    if (!path.ends_with("/" + value)) reused_.insert(path);
    is_plain ? put(store, path, value) : save_file(store, path, value, store.stamps().now().file_time());
    written_.emplace(value, path);
  }

  void disturb(size_t node) {
    switch (random_.below(12)) {
      case 0: return cluster_.cut_a_link();
      case 1: return cluster_.partition({node});
      case 2: return cluster_.partition({});
      case 3: return cluster_.crash(node);
      case 4: backups_[node] = cluster_.data_file(node); return;
      case 5:
        // No work is lost with the disk, so that what is missing in the end is forgetting's fault.
        settle();
        return cluster_.crash(node, backups_[node]);
      case 6: return cluster_.pass(3s);
      default:
        // Freeing names between an upload and the next poll is a limit that docs/rules.md states.
        if (users_) users_->take_turn(node);
        forgotten_ += forget_names(cluster_.store(node));
    }
  }

  Random random_;
  Cluster cluster_;
  std::optional<BucketUsers> users_;
  std::map<std::string, std::string> written_;  // Paths by value.
  std::set<std::string> removed_;
  std::set<std::string> reused_;
  std::map<size_t, std::string> backups_;
  uint64_t forgotten_ = 0;
};

// Node 1 has a backup with a file that all have since deleted, and node 0 has forgotten.
struct Forgetful : LogCapture {
  Forgetful() {
    save_file(cluster.store(0), "t/f", "old", {2'000'000'000, 0});
    put(cluster.store(0), "kept", "1");
    BOOST_REQUIRE(cluster.converge());
    backup = cluster.data_file(1);
    cluster.pass(3s);
    remove_file(cluster.store(0), "t/f");
    settle();
    BOOST_REQUIRE_EQUAL(forget_names(cluster.store(0)), 1U);
    BOOST_REQUIRE(!history::has_history(cluster.store(0).read(), Path::parse("t")));
  }

  void settle() {
    cluster.heal();
    cluster.pass(3s);
    BOOST_REQUIRE(cluster.converge());
    cluster.pass(3s);
  }

  void require_everywhere(const std::optional<std::string>& value) {
    settle();
    for (size_t node = 0; node < cluster.size(); node++) {
      BOOST_TEST(get(cluster.store(node), "t/f").value_or("none") == value.value_or("none"));
      BOOST_TEST(get(cluster.store(node), "kept").has_value());
      BOOST_TEST(cluster.store(node).read().row_count(Table::conflicts) == 0U);
      BOOST_TEST(problems(cluster.store(node)) == "");
    }
  }

  Random random;
  Cluster cluster{{3, full_mesh(3)}, random};
  std::string backup;
};

// Two nodes share only a bucket. Node 1 has yet to upload edits to files that node 0 has since deleted and
// forgotten.
struct LateEdits : LogCapture {
  LateEdits() {
    for (const std::string& path : paths) put(cluster.store(0), path, "old");
    BOOST_REQUIRE_EQUAL(users.converge(), "");
    for (const std::string& path : paths) put(cluster.store(1), path, "edited");
    cluster.pass(3s);
    for (const std::string& path : paths) remove(cluster.store(0), path);
    users.take_turn(0);
    cluster.pass(5s);
    BOOST_REQUIRE_EQUAL(forget_names(cluster.store(0)), paths.size());
  }

  void require_that_the_edits_lost() {
    BOOST_REQUIRE_EQUAL(users.converge(), "");
    require_deleted_and_listed(cluster, paths);
  }

  const std::vector<std::string> paths{"f", "g", "h"};
  Random random;
  Cluster cluster{{.size = 2, .edges = {}}, random};
  BucketUsers users{cluster, random, [] {}};
};

uint64_t names_forgotten_in_churns(Churn::Through through) {
  uint64_t forgotten = 0;
  const uint64_t first = first_seed();
  for (uint64_t seed = first; seed < first + scale(12, 2000); seed++) {
    BOOST_TEST_INFO_SCOPE("TRLMDB_SEED=" << seed);
    forgotten += Churn(seed, through).run();
  }
  return forgotten;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(forgetting_test)

BOOST_FIXTURE_TEST_CASE(under_any_faults_no_delete_is_undone_and_no_file_is_lost, LogCapture) {
  BOOST_TEST(names_forgotten_in_churns(Churn::Through::peers) > 100U);
  BOOST_TEST(contains(text(), "was deleted long ago"));
}

BOOST_FIXTURE_TEST_CASE(nor_through_a_bucket_alone, LogCapture) {
  BOOST_TEST(names_forgotten_in_churns(Churn::Through::a_bucket) > 20U);
}

BOOST_FIXTURE_TEST_CASE(nodes_whose_summaries_stay_different_stop_uploading_them, LateEdits) {
  Writer writer = cluster.store(1).write();
  forgotten::raise_seen(writer, WriterId{7}, writer.time());
  writer.commit();
  BOOST_TEST(users.converge() == "");
}

BOOST_FIXTURE_TEST_CASE(a_restored_backup_learns_of_the_delete_from_a_node_that_never_saw_the_file,
                        Forgetful) {
  cluster.partition({1});
  cluster.crash(1, backup);
  cluster.crash(2, "");
  cluster.pass(10s);
  cluster.partition({0});
  BOOST_TEST(cluster.step_until([&] { return !get(cluster.store(1), "t/f"); }));
  require_everywhere(std::nullopt);
}

BOOST_FIXTURE_TEST_CASE(a_peer_of_release_1_learns_of_it_and_then_gets_every_delete, Forgetful) {
  cluster.crash(2, "");
  cluster.go_back_to_protocol_1(1);
  cluster.crash(1, backup);
  require_everywhere(std::nullopt);
  remove(cluster.store(0), "kept");
  settle();
  BOOST_TEST(forget_names(cluster.store(0)) == 0U);
}

BOOST_FIXTURE_TEST_CASE(a_new_file_under_a_forgotten_name_is_no_conflict_and_beats_the_old_one, Forgetful) {
  cluster.partition({1});
  cluster.crash(1, backup);
  save_file(cluster.store(0), "t/f", "");
  require_everywhere("");
}

BOOST_FIXTURE_TEST_CASE(an_edit_that_nobody_had_seen_stays, Forgetful) {
  cluster.partition({1});
  cluster.crash(1, backup);
  save_file(cluster.store(1), "t/f", "edited");
  settle();
  for (size_t node = 0; node < 3; node++)
    BOOST_TEST(get(cluster.store(node), "t/f").value_or("") == "edited");
}

BOOST_FIXTURE_TEST_CASE(a_node_that_is_away_holds_back_only_the_names_that_it_may_have, Forgetful) {
  settle();
  cluster.partition({2});
  cluster.pass(90s);
  remove(cluster.store(0), "kept");
  put(cluster.store(0), "temporary", "1");
  remove(cluster.store(0), "temporary");
  cluster.pass(5s);
  BOOST_TEST(forget_names(cluster.store(0)) == 1U);
  BOOST_TEST(versions(cluster.store(0), "kept") == std::vector<std::string>{"-"});
}

BOOST_FIXTURE_TEST_CASE(once_the_original_has_been_a_peer_of_any_node_none_forgets, Forgetful) {
  Writer writer = cluster.store(1).write();
  original::add_peer(writer, "old");
  original::remove_peer(writer, "old");
  writer.commit();
  remove(cluster.store(0), "kept");
  settle();
  BOOST_TEST(forget_names(cluster.store(0)) == 0U);
}

BOOST_FIXTURE_TEST_CASE(what_a_peer_still_has_of_it_is_not_fetched_again, Forgetful) {
  Writer writer = cluster.store(0).write();
  writer.erase_rows(Table::bookmarks, {});
  writer.commit();
  cluster.crash(0);
  require_everywhere(std::nullopt);
  BOOST_TEST(versions(cluster.store(0), "t/f").empty());
}

BOOST_FIXTURE_TEST_CASE(a_moment_at_which_it_existed_says_that_it_is_not_whole, Forgetful) {
  const Path path = Path::parse("t/f");
  const Moment then{.until = history::after(cluster.store(1).read(), path, Kind::file).value().stamp};
  const Transaction txn = cluster.store(0).read();
  BOOST_TEST(history::look(txn, path, Kind::file, then).pruned);
  BOOST_TEST(failure_of([&] {
               compare({txn, {}}, {txn, then}, {}, [](const Difference&) {});
             }).code() == ENODATA);
  BOOST_TEST(!history::look(txn, path, Kind::file, Moment::at(cluster.store(0).stamps().now())).pruned);
}

BOOST_FIXTURE_TEST_CASE(a_save_that_is_committed_late_is_not_taken_for_a_forgotten_one, Forgetful) {
  settle();
  Writer writer = cluster.store(0).write();
  Operation late = cluster.store(0).author(writer).start(Path::parse("late"), Kind::file, Action::put);
  late.stamp = {Instant::from({1'800'000'001, 0}), 1, 1};
  writer.apply_own(late, {}, 0);
  writer.commit();
  settle();
  for (size_t node = 0; node < 3; node++) BOOST_TEST(get(cluster.store(node), "late").has_value());
}

BOOST_FIXTURE_TEST_CASE(a_node_gets_its_own_forgotten_delete_back_if_an_edit_turns_up_that_lost_to_it,
                        LogCapture) {
  Random random;
  Cluster cluster({.size = 3, .edges = star(3), .introductions = false}, random);
  put(cluster.store(1), "f", "old");
  BOOST_REQUIRE(cluster.converge());
  cluster.partition({2});
  put(cluster.store(2), "f", "edited");
  cluster.pass(3s);
  remove(cluster.store(1), "f");
  cluster.pass(5s);
  BOOST_REQUIRE_EQUAL(forget_names(cluster.store(1)), 1U);

  BOOST_REQUIRE(cluster.converge());
  require_deleted_and_listed(cluster, {"f"});
}

BOOST_FIXTURE_TEST_CASE(so_it_does_through_a_bucket, LateEdits) {
  users.take_turn(1);
  require_that_the_edits_lost();
}

BOOST_FIXTURE_TEST_CASE(and_through_a_bucket_that_was_pruned_meanwhile, LateEdits) {
  users.take_turn(1);
  users.prune(1, {.keep_last = 1});
  require_that_the_edits_lost();
}

BOOST_FIXTURE_TEST_CASE(and_through_a_bucket_that_was_emptied_and_filled_again, LateEdits) {
  users.take_turn(1);
  std::erase_if(users.bucket().objects, [](const auto& object) { return object.first.starts_with("log/"); });
  for (int turn = 0; turn < 5; turn++) {
    cluster.pass(1min);
    users.take_turn(1);
  }
  require_that_the_edits_lost();
}

BOOST_FIXTURE_TEST_CASE(a_private_folder_keeps_its_delete_and_so_comes_back_private, Forgetful) {
  const std::map<std::string, uint32_t> modes{{"private", 0700}, {"usual", 0755}};
  for (const Action action : {Action::put, Action::remove}) {
    Writer writer = cluster.store(0).write();
    for (const auto& [name, mode] : modes) {
      Operation op = cluster.store(0).author(writer).start(Path::parse(name), Kind::folder, action);
      op.stamp = {writer.time(), 1, 2 * mode + (action == Action::put ? 1 : 0)};
      op.attributes = {.mode = S_IFDIR | mode, .uid = ::geteuid(), .gid = ::getegid()};
      writer.apply_own(op, {}, 0);
    }
    writer.commit();
    settle();
  }
  BOOST_TEST(forget_names(cluster.store(0)) == 1U);
  put(cluster.store(1), "private/new", "1");
  settle();
  const auto folder = tree::find(cluster.store(0).read(), Path::parse("private"), Kind::folder);
  BOOST_TEST(folder.value().attributes.mode == (S_IFDIR | 0700U));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
