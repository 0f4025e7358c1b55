#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

BOOST_FIXTURE_TEST_SUITE(rules_test, Sandbox)

BOOST_AUTO_TEST_CASE(rules_replicate_and_a_removal_beats_a_concurrent_addition) {
  run(R"sh(
    up a; trlmdb rule add a merge '*.md'; up b; trlmdb rule add b --preset sqlite; pair a b; up c; pair b c 127.0.0.1:$PORT2
    trlmdb wait c --all; trlmdb wait a --all
    listed() { trlmdb rule list $1 --json | jq -r .pattern | tr '\n' ' '; }
    for node in a b c; do same "$(listed $node)" '*.md *-wal *-shm *-journal '; done
    down c; trlmdb rule add c.trlmdb no-history x; trlmdb rule add a no-history x; trlmdb rule remove a no-history x
    trlmdb rule remove a --preset sqlite; up c; trlmdb wait c --all; trlmdb wait a --all
    for node in a b c; do same "$(listed $node)" '*.md '; done
    trlmdb rule add c no-history x; eventually '[[ $(listed a) == "*.md x " ]]'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_wrong_rule_is_refused_and_changes_nothing) {
  run(R"sh(
    up a
    fails 2 'never closed' trlmdb rule add a local '[a'
    fails 2 'no kind of rule' trlmdb rule add a ignore x
    fails 2 'no preset' trlmdb rule add a --preset emacs
    fails 2 'KIND and PATTERN' trlmdb rule add a local
    fails 1 'no such rule' trlmdb rule remove a local x
    same "$(trlmdb rule list a)" ''
    trlmdb rule add a local x; up r
    trlmdb join r "$(trlmdb invite a --read-only --address 127.0.0.1:$PORT1 --name a)" --name r; trlmdb wait r
    same "$(trlmdb rule list r)" 'local       x'
    fails 1 read-only trlmdb rule remove r local x
  )sh");
}

BOOST_AUTO_TEST_CASE(a_damaged_rule_is_reported_and_comes_back_from_a_peer) {
  run(R"sh(
    two_nodes; trlmdb rule add a local marked-pattern; trlmdb wait a; down b; damage b.trlmdb marked-pattern
    fails 1 'rule or a purge order is damaged' trlmdb check b.trlmdb
    trlmdb check b.trlmdb --repair; up b; trlmdb wait b
    same "$(trlmdb rule list b)" 'local       marked-pattern'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_local_file_stays_on_its_node_until_it_gets_another_name) {
  run(R"sh(
    two_nodes; echo old > a/old.tmp; trlmdb rule add a local '*.tmp'; trlmdb rule add a local '!keep.tmp'; trlmdb wait a
    mkdir a/d; echo first > a/d/f.tmp; marked_noise large-secret > a/d/big.tmp; echo small-secret > a/d/f.tmp; chmod 600 a/d/f.tmp
    echo put-secret | trlmdb put a d put.tmp; ln -s link-secret a/d/link.tmp; echo kept > a/keep.tmp; echo more >> a/old.tmp
    echo theirs > b/own.tmp; echo mine > a/own.tmp; rm b/own.tmp; trlmdb wait a
    same "$(ls b b/d | xargs)" 'b: d keep.tmp old.tmp b/d:'
    same "$(cat b/old.tmp a/own.tmp | xargs)" 'old more mine'
    same "$(ls a/d/.versions)" ''
    fails 1 'keeps it local' trlmdb log a/d/f.tmp
    same "$(trlmdb ls a d --json | jq -r .key | xargs) $(trlmdb get a d f.tmp)" 'big.tmp f.tmp link.tmp put.tmp small-secret'
    crash a; up a; mv b/d b/e; trlmdb wait b; trlmdb wait a
    same "$(stat -c %a a/e/f.tmp) $(cat a/e/f.tmp) $(ls a b/e | xargs)" '600 small-secret a: e keep.tmp old.tmp own.tmp b/e:'
    trlmdb check a; same "$(status a .local_files) $(status a .peers[0].up_to_date)" '5 true'
    fails 1 '^0$' grep -ac -e -secret -e big.tmp b.trlmdb/data.mdb
    mv a/e/big.tmp a/e/big; mv a/keep.tmp a/gone.tmp; trlmdb del a e put.tmp; [[ ! -e a/e/put.tmp ]]; trlmdb wait a
    cmp a/e/big b/e/big; same "$(ls b | xargs)" 'e old.tmp'
    trlmdb rule remove a local '*.tmp'; echo shared > a/e/f.tmp; trlmdb wait a
    same "$(history_of b/e/f.tmp) $(status a .conflicts) $(status b .conflicts)" 'shared 0 0'
    trlmdb check a; trlmdb check b
  )sh");
}

BOOST_AUTO_TEST_CASE(a_local_file_hides_a_shared_one_and_loses_nothing_to_it) {
  run(R"sh(
    two_nodes; down b; trlmdb rule add a local wal; echo mine > a/wal; echo theirs | trlmdb put b.trlmdb '' wal; up b; trlmdb wait b
    echo again > b/wal; chmod 600 b/wal; trlmdb wait b; trlmdb wait a; trlmdb check a
    same "$(cat a/wal b/wal | xargs)" 'mine again'
    rm a/wal; holds a/wal again; trlmdb wait a; same "$(cat b/wal)" again; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(an_editor_that_saves_a_shared_file_does_not_make_it_local) {
  run(R"sh(
    two_nodes; echo 1 > a/f; trlmdb rule add a local f; mv a/f a/f~; echo 2 > a/f; rm a/f~; echo 3 > a/new; mv a/new a/f; trlmdb wait a
    same "$(history_of b/f)" '1 - 2 3'
  )sh");
}

BOOST_AUTO_TEST_CASE(without_history_only_the_newest_later_version_stays) {
  run(R"sh(
    two_nodes; echo before > a/f; trlmdb rule add a no-history f; echo 1 > a/f; trlmdb snapshot create a s
    for i in 2 3 4; do echo $i > a/f; chmod 60$i a/f; done; trlmdb wait a; echo 5 > b/f; trlmdb wait b
    for node in a b; do same "$(history_of $node/f)" 'before 5'; done
    fails 1 'No data' cat a/.at/s/f
    down b; echo lost > a/f; down a; up b; echo won > b/f; up a; trlmdb wait a
    same "$(history_of a/f) $(status a .conflicts)" 'before lost won 1'
    trlmdb resolve a/f; trlmdb wait a
    for node in a b; do same "$(history_of $node/f)" 'before won'; trlmdb check $node; done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_file_without_history_that_never_rests_still_arrives_and_reads_whole) {
  run(R"sh(
    two_nodes; trlmdb rule add a no-history 'hot*'; echo 0 > a/hot; noise 300K > a/hot-large; trlmdb wait a
    (for ((i = 1; ; i++)); do [[ ! -e stop ]] || exit 0; echo $i > a/hot; noise 300K > a/hot-large; done) &
    eventually '(($(cat b/hot) > 20))'
    for i in {1..300}; do cat b/hot b/hot-large > /dev/null; done
    touch stop; wait; trlmdb wait a; cmp a/hot-large b/hot-large
    same "$(status b .versions)" 2
  )sh");
}

BOOST_AUTO_TEST_CASE(edits_merge_by_rule_by_command_or_by_tool) {
  run(R"sh(
    two_nodes; trlmdb rule add a merge '*.md'; files=(f.md once tool); for f in ${files[@]}; do seq 5 > a/$f; done
    seq 5 | trlmdb put a '' key; trlmdb wait a; down b
    sed -i s/1/one/ a/{f.md,once,tool}; seq 0 5 | trlmdb put a '' key; down a; up b
    sed -i s/5/five/ b/{f.md,once}; sed -i s/1/eins/ b/tool; seq 6 | trlmdb put b '' key; up a; trlmdb wait a
    same "$(xargs < a/f.md) $(trlmdb conflicts b --json | jq -r .path | xargs)" 'one 2 3 4 five key once tool'
    same "$(trlmdb log b/f.md -n 1 --json | jq -c '[.merged, (.parents | length)]')" '[true,2]'
    trlmdb log a/f.md | grep -c '(merged)' | grep -qx 1
    fails 1 'cannot merge tool: the edits overlap' trlmdb resolve a --merge; same "$(status a .conflicts)" 3
    trlmdb resolve a/once --merge; trlmdb resolve a/key --merge
    fails 1 'status 3' trlmdb resolve a/tool --tool 'exit 3'
    TMPDIR=$PWD fails 1 'changed meanwhile.*is in .*MERGED' trlmdb resolve a/tool --tool 'echo uno > b/tool; trlmdb wait b; touch $MERGED'
    trlmdb resolve a/tool --tool 'head -qn 1 "$BASE" "$LOCAL" "$REMOTE" > "$MERGED"'; trlmdb wait a
    same "$(cat b/{once,key,tool} | xargs) $(status b .conflicts)" 'one 2 3 4 five 0 1 2 3 4 5 6 1 one uno 0'
  )sh");
}

BOOST_AUTO_TEST_CASE(the_losers_next_save_does_not_merge_a_conflict_away) {
  run(R"sh(
    two_nodes; trlmdb rule add a merge f; seq 9 > a/f; trlmdb wait a; down b; sed -i '1s/.*/A/;5s/.*/A/' a/f; down a
    up b; sed -i '1s/.*/B/' b/f; up a; trlmdb wait a; sed -i '9s/.*/A/' a/f; trlmdb wait a
    same "$(status a .conflicts) $(status b .conflicts)" '1 1'
    fails 1 'not written' trlmdb resolve a/f --tool true; trlmdb resolve a/f; trlmdb wait a
    down b; sed -i '3s/.*/A/' a/f; down a; up b; sed -i '7s/.*/B/' b/f; up a; trlmdb wait a
    same "$(xargs < a/f) $(status a .conflicts)" 'B 2 A 4 5 6 B 8 A 0'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_peers_edit_reaches_a_file_that_has_a_local_name_too) {
  run(R"sh(
    two_nodes; trlmdb rule add a local '*.tmp'; echo 1 > a/x.tmp; ln a/x.tmp a/x; trlmdb wait a
    echo 2 >> b/x; trlmdb wait a; echo 3 >> a/x; trlmdb wait a
    same "$(cat a/x a/x.tmp b/x | xargs) $(ls b)" '1 2 3 1 2 3 1 2 3 x'; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(restore_and_editors_leave_a_local_file_local) {
  run(R"sh(
    two_nodes; echo shared > a/.env; trlmdb snapshot create a s; rm a/.env; trlmdb rule add a local .env; echo hunter > a/.env
    [[ $(trlmdb restore a --at s 2>&1) == *'is a local file'* ]]; same "$(<a/.env)" hunter
    mv a/.env a/.env~; echo hunter2 > a/.env; cp a/.env a/.env~; rm a/.env~; trlmdb wait a; is_erased b hunter
  )sh");
}

BOOST_AUTO_TEST_CASE(no_history_covers_the_temporary_name_of_a_save) {
  run(R"sh(
    two_nodes; echo before > a/old; trlmdb rule add a no-history state; mv a/old a/state
    for i in 1 2 3; do echo $i > a/state.new; mv a/state.new a/state; trlmdb wait a; done
    for node in a b; do same "$(cat $node/.versions/{old,state.new,state}/2* | xargs)" 'before 3 3'; trlmdb check $node; done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_temporary_name_does_not_come_back_when_its_folder_is_renamed_meanwhile) {
  run(R"sh(
    two_nodes; mkdir a/d; seq 3 > a/d/m; trlmdb wait a; down b; mv a/d a/dd; down a; up b
    echo new > b/d/temporary; down b; cp -r b.trlmdb early; up b; mv b/d/temporary b/d/m; down b
    mv b.trlmdb late; mv early b.trlmdb; up a; up b; trlmdb wait a; down b; rm -r b.trlmdb; mv late b.trlmdb; up b
    for node in b a b; do trlmdb wait $node; done; same "$(ls a/dd b/dd | xargs) $(<a/dd/m)" 'a/dd: m b/dd: m new'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_local_file_that_is_saved_without_pause_does_not_fill_a_small_store) {
  run(R"sh(
    up a max_size=4M; trlmdb rule add a local f
    perl -e 'for (1..25000) { open(F, ">", "a/f") and print F $_ and close F or die "$_: $!" }'; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
