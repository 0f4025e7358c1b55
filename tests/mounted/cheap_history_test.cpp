#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

BOOST_FIXTURE_TEST_SUITE(cheap_history_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_running_mount_packs_autosaves_of_every_kind_and_peers_get_them_whole) {
  run(R"sh(
    up a; noise 10000 > text
    for i in {1..100}; do
      echo $i >> text; cp text a/in-place; cp text a/.new; mv a/.new a/by-rename
      [[ ! -e a/vim ]] || mv a/vim a/vim~; cp text a/vim; rm -f a/vim~
    done
    sums() { (cd $1; cat .versions/{in-place,by-rename,vim,.new,vim~}/2* | cksum); }
    before=$(sums a); eventually '(($(status a .used_bytes) < 700000))'
    same "$(sums a)" "$before"; trlmdb check a
    up b; pair a b; trlmdb wait b; same "$(sums b)" "$before"
    down b; trlmdb compact b.trlmdb; below $(stat -c %s b.trlmdb/data.mdb) 700000; up b; same "$(sums b)" "$before"
  )sh");
}

BOOST_AUTO_TEST_CASE(a_local_file_that_is_saved_over_and_over_leaves_the_size_level) {
  run(R"sh(
    up a; trlmdb rule add a local '*'
    for i in {1..100}; do noise 200K > a/large; for j in {1..20}; do echo $j > a/small$j; done; done
    eventually '(($(status a .used_bytes) < 400000))'; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(saving_through_temporary_names_leaves_the_size_level) {
  run(R"sh(
    up a; mkdir a/d
    for round in 1 2 3; do
      perl -e 'for (1..3000) { my $name = "a/d/$ARGV[0]-$_"; open(F, ">", $name) or die; print F $_; close F; rename $name, "a/d/f" or die }' $round
      sleep 1.1; trlmdb prune a --keep-last 3; used[round]=$(status a .used_bytes)
    done
    below ${used[3]} $((used[1] * 5 / 4)); below $(count a/d/.versions) 1100
    same "$(history_of a/d/f)" '2998 2999 3000'; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(du_says_where_the_space_goes_and_counts_a_shared_chunk_once) {
  run(R"sh(
    up a; mkdir -p a/d/e; noise 1M > a/d/e/big; cp a/d/e/big a/d/copy; noise 3M > a/gone; rm a/gone
    for i in 1 2 3; do noise 10K > a/small; done; trlmdb rule add a local mine; noise 100K > a/mine
    same "$(trlmdb du a --json | jq -r .path | xargs)" 'gone d mine small'
    mebibytes() { trlmdb du "$1" --json | jq -sc "map(.$2 / 1048576 | round)"; }
    same "$(mebibytes a live_stored_bytes) $(mebibytes a live_bytes)" '[0,1,0,0] [0,2,0,0]'
    same "$(mebibytes a history_stored_bytes)" '[3,0,0,0]'
    same "$(trlmdb du a/small --json | jq -c '[.files, .versions, .history_bytes]')" '[1,3,20480]'
    trlmdb du a -n 1 | grep -q 'gone (deleted)'; fails 1 'does not exist' trlmdb du a/none
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
