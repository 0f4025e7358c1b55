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

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
