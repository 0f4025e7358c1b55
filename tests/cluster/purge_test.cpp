#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

BOOST_FIXTURE_TEST_SUITE(purge_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_secret_goes_from_every_name_and_every_page_and_stays_gone) {
  run(R"sh(
    up a; mkdir a/d; echo bystander > a/d/tmp; rm a/d/tmp; sleep 2.1
    echo hunter2-tiny > a/d/first; mv a/d/first a/d/f; trlmdb snapshot create a then
    for size in 500 3000 9000; do { noise $size; echo hunter2; } > a/d/tmp; mv a/d/tmp a/d/f; done
    marked_noise hunter2 > a/d/f; mv a/d/f a/d/f~; echo hunter2-again > a/d/f; rm a/d/f~
    echo hunter2-swap > a/d/.f.swp; rm a/d/.f.swp; ln a/d/f a/link; echo hunter2-linked > a/link; rm a/link
    setfattr -n user.note -v hunter2 a/d/f; setfattr -x user.note a/d/f
    for i in {1..300}; do echo hunter2-$i > a/d/f; done
    echo clean > a/d/f; mv a/d a/e; is_erased a hunter2 2>/dev/null && die "nothing to erase"
    fails 2 'needs --yes' trlmdb purge a/e/f
    trlmdb purge a/e/f --dry-run | grep -q 'd/first'; [[ $(cat a/.at/then/d/f) == hunter2-tiny ]]
    trlmdb purge a/e/f --yes; is_erased a hunter2
    same "$(history_of a/e/f)" clean; same "$(cat a/.versions/d/tmp/2*)" bystander
    fails 1 'No data' cat a/.at/then/d/f
    # The daemon's memory held the pages too.
    for i in {1..2000}; do echo $i > a/e/$i; done; trlmdb check a; is_erased a hunter2
  )sh");
}

BOOST_AUTO_TEST_CASE(packed_versions_and_shared_chunks_go_and_their_neighbours_stay) {
  run(R"sh(
    up a; noise 6000 > text; noise 1M > large
    for i in {1..100}; do echo $i >> text; cp text a/kept; done
    { cat text; echo hunter2; noise 2000; } > a/f; mv a/f a/kept2; cp text a/kept2; cp text a/kept2
    { cat large; marked_noise hunter2; } > a/f; cp large a/f; cp large a/other
    down a; trlmdb compact a.trlmdb; up a; before=$(cat a/.versions/kept/2* | cksum)
    trlmdb purge a/f --yes; is_erased a hunter2; cmp large a/f; cmp large a/other
    same "$(cat a/.versions/kept/2* | cksum)" "$before"; same "$(count a/.versions/kept2)" 2; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_folder_is_purged_with_its_old_name_and_copies_are_named) {
  run(R"sh(
    up a; mkdir -p a/old/sub; echo hunter2 > a/old/sub/gone; cp a/old/sub/gone a/copy; rm a/old/sub/gone
    echo 1 > a/old/f; echo 2 > a/old/f; mv a/old a/new
    same "$(trlmdb purge a/new --yes --json | jq -c '[.versions, .left]')" '[3,["copy"]]'
    rm a/copy; trlmdb purge a/copy --yes; is_erased a hunter2; same "$(cat a/new/f)" 2
    fails 1 'no history' trlmdb purge a/never --yes
  )sh");
}

BOOST_AUTO_TEST_CASE(a_node_obeys_only_if_it_says_so_and_one_that_was_away_follows_later) {
  run(R"sh(
    two_nodes; up c; pair a c; echo 'purge = auto' >> c.trlmdb/trlmdb.conf
    echo hunter2 > a/f; trlmdb wait a; down c; trlmdb backup b old
    echo clean > a/f; trlmdb purge a/f --yes; trlmdb wait b
    same "$(status b '.pending_purges[] | .path + " " + .node')" 'f a'; same "$(history_of b/f)" 'hunter2 clean'
    trlmdb purge b --pending --yes; is_erased b hunter2; same "$(status b '.pending_purges | length')" 0
    up c; trlmdb wait c; is_erased c hunter2; same "$(history_of c/f)" clean
    # The backup still has it, and offers its whole log.
    down b; cp old/data.mdb b.trlmdb/; up b; trlmdb wait b --all; trlmdb wait a --all; same "$(cat b/f)" clean
    for node in a c; do is_erased $node hunter2; same "$(history_of $node/f)" clean; trlmdb check $node; done
    trlmdb purge b --pending --yes; is_erased b hunter2
  )sh");
}

BOOST_AUTO_TEST_CASE(both_sides_of_a_conflict_go_but_not_work_that_the_purge_had_not_seen) {
  run(R"sh(
    two_nodes; echo 'purge = auto' >> b.trlmdb/trlmdb.conf; echo base > a/f; trlmdb wait a; down b
    echo hunter2 | trlmdb put b.trlmdb '' f; echo clean > a/f; up b; trlmdb wait b; same "$(status a .conflicts)" 1
    down b; echo unseen | trlmdb put b.trlmdb '' f; echo cleaner > a/f
    trlmdb purge a/f --yes; same "$(status a .conflicts)" 0; up b; trlmdb wait b; trlmdb wait a
    for node in a b; do is_erased $node hunter2; same "$(history_of $node/f)" 'unseen cleaner'; trlmdb check $node; done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_version_that_is_open_is_erased_once_it_is_closed) {
  run(R"sh(
    up a; marked_noise hunter2 > a/f; echo clean > a/f; exec 3< "$(ls -d a/.versions/f/2* | head -1)"
    fails 1 'still has one of the versions open' trlmdb purge a/f --yes; same "$(status a .purging)" true
    exec 3<&-; eventually '[[ $(status a .purging) == false ]]'; is_erased a hunter2
  )sh");
}

BOOST_AUTO_TEST_CASE(a_purge_that_is_killed_at_any_step_loses_nothing_else_and_can_be_finished) {
  run(R"sh(
    up a; echo other > a/g; for i in {1..40}; do echo hunter2-$i > a/t; mv a/t a/f; done
    marked_noise hunter2 > a/f; echo clean > a/f; crash a; umount -f a; mv a.trlmdb start
    for call in fdatasync pwrite64; do
      for ((step = 1; ; step += step < 12 ? 1 : step / 2)); do
        rm -rf a.trlmdb; cp -r start a.trlmdb
        if (ASAN_OPTIONS+=:detect_leaks=0 strace -f -o /dev/null -e inject=$call:signal=KILL:when=$step trlmdb purge a.trlmdb/f --yes; exit $?) &>/dev/null; then break; fi
        trlmdb check a.trlmdb; same "$(trlmdb get a.trlmdb '' f) $(trlmdb get a.trlmdb '' g)" 'clean other'
        if [[ $(status a.trlmdb .purging) == true ]]; then trlmdb purge a.trlmdb --pending; else trlmdb purge a.trlmdb/f --yes; fi
        is_erased a hunter2
      done
      below 5 $step; is_erased a hunter2
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_mount_finishes_the_purge_that_its_death_cut_off) {
  run(R"sh(
    up a; marked_noise hunter2 > a/f; echo hunter2 > a/f; echo clean > a/f; exec 3< "$(ls -d a/.versions/f/2* | head -1)"
    fails 1 'not finished' trlmdb purge a/f --yes; crash a; exec 3<&-; up a
    eventually '[[ $(status a .purging) == false ]]'; is_erased a hunter2; same "$(cat a/f)" clean
  )sh");
}

BOOST_AUTO_TEST_CASE(the_trail_leads_past_pruned_renames_and_renamed_folders) {
  run(R"sh(
    up a; echo hunter2-a > a/f; trlmdb snapshot create a s; mv a/f a/g; echo clean > a/g
    trlmdb prune a --keep-last 1; trlmdb purge a/g --yes; is_erased a hunter2-a
    mkdir -p a/p/d; echo hunter2-b > a/p/d/k; rm a/p/d/k; mv a/p/d a/p/e; mv a/p a/q
    trlmdb purge a/q/e/k --yes; is_erased a hunter2-b
    echo hunter2-c > a/old; mv a/old a/new; echo more >> a/new; rm a/new
    same "$(trlmdb purge a/old --yes --json | jq -c .left)" '["new"]'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_rename_by_a_node_that_had_not_heard_does_not_bring_it_back) {
  run(R"sh(
    two_nodes; echo 'purge = auto' >> b.trlmdb/trlmdb.conf; mkdir a/d; echo hunter2 > a/d/f; trlmdb wait a; down a
    mv b/d b/e; down b; up a; echo clean > a/d/f; trlmdb purge a/d/f --yes; up b
    for node in a b a b; do trlmdb wait $node; done
    for node in a b; do same "$(cat $node/e/f)" clean; is_erased $node hunter2; done
  )sh");
}

BOOST_AUTO_TEST_CASE(freed_names_are_purged_on_peers_and_stay_gone_when_a_backup_returns) {
  run(R"sh(
    up a; up b; echo 'purge = auto' >> b.trlmdb/trlmdb.conf; pair a b; mkdir a/d; echo live > a/d/kept
    echo hunter2-a > a/d/freed; echo hunter2-b > a/purged; trlmdb wait a; trlmdb backup b old
    rm a/d/freed a/purged; trlmdb purge a/purged --yes; mkdir a/more; (cd a/more; seq 2100 | xargs touch); trlmdb wait a
    eventually 'trlmdb prune a --keep-last 1; [[ ! -e a/d/.versions/freed ]]'
    trlmdb purge a/d --yes; trlmdb wait b; is_erased a hunter2; is_erased b hunter2
    down b; cp old/data.mdb b.trlmdb/; up b; eventually '[[ ! -e b/d/freed && ! -e b/purged ]]'
    for node in a b; do trlmdb wait $node; is_erased $node hunter2; same "$(ls $node/d)" kept; trlmdb check $node; done
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
