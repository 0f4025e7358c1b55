#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(recovery_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_restored_node_gets_its_lost_writes_back_and_sends_its_new_ones) {
  run(R"sh(
    two_nodes; echo early > a/early; trlmdb backup a backup; echo lost > a/lost; trlmdb wait a; down a b
    cp backup/data.mdb a.trlmdb/; up a; echo new > a/new; echo newer > a/newer; up b; trlmdb wait b
    same "$(cat a/* | xargs)" 'early lost new newer'; diff -r a b
  )sh");
}

BOOST_AUTO_TEST_CASE(a_wiped_node_refills_and_deletes_nothing) {
  run(R"sh(
    two_nodes; echo mine > b/mine; noise 1M > a/large; trlmdb wait b; down b
    rm b.trlmdb/{data.mdb,lock.mdb,journal}; up b; trlmdb wait b
    same "$(ls a | xargs)" 'large mine'; diff -r a b
  )sh");
}

BOOST_AUTO_TEST_CASE(a_copied_store_works_as_a_further_node) {
  run(R"sh(
    two_nodes; echo x > a/f; trlmdb wait b; down b; cp -a b.trlmdb c.trlmdb; up b; up c
    echo from-b > b/b; echo from-c > c/c; holds b/c from-c; holds c/b from-b
    down a; cp -a a.trlmdb d.trlmdb; up a
    fails 1 'is a copy.*rm ' trlmdb join d "$(trlmdb invite a --address 127.0.0.1:$PORT1)"
    rm d.trlmdb/{trlmdb.conf,node.key}; up d; pair a d; echo from-d > d/d; holds c/d from-d
  )sh");
}

BOOST_AUTO_TEST_CASE(repair_fetches_damaged_content_from_a_peer) {
  run(R"sh(
    two_nodes; marked_noise IN-THE-LARGE-ONE > a/large; { noise 99; echo IN-THE-SMALL-ONE; } > a/small; trlmdb wait b
    for state in unmounted mounted; do
      down b; damage b.trlmdb IN-THE-LARGE-ONE; damage b.trlmdb IN-THE-SMALL-ONE
      [[ $state == unmounted ]] || up b
      fails 1 'problems found' bash -c 'trlmdb check b --json > found'
      same "$(jq -r '.path // empty' found | xargs)" 'large small'
      trlmdb check b --repair
      [[ $state == mounted ]] || up b
      diff -r a b
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_full_node_stops_taking_but_goes_on_giving) {
  run(R"sh(
    up a; up b max_size=4M; pair a b; noise 12M > a/large
    eventually 'status b ".peers[0].last_error" | grep -q max_size'
    echo out > b/small; holds a/small out
    below "$(status a '.peers[0].bytes_sent')" $((13 << 20))
    down b; up b; trlmdb wait b; cmp a/large b/large
  )sh");
}

BOOST_AUTO_TEST_CASE(a_mount_takes_over_from_a_replicator_and_wait_never_pretends) {
  run(R"sh(
    two_nodes; down b; trlmdb replicate b.trlmdb/trlmdb.conf > replicator.log 2>&1 & replicator=$!
    eventually 'grep -q connected replicator.log'; up b
    echo 1 > b/f; trlmdb wait b; same "$(<a/f)" 1
    kill $replicator; wait $replicator; echo 2 > b/f; holds a/f 2
    printf 'node = c\naccept = a\n' > c.conf; up c config=c.conf; fails 1 'not replicating' trlmdb wait c
  )sh");
}

BOOST_AUTO_TEST_CASE(a_tree_that_must_show_at_once_needs_room_only_once, NEEDS_ROOT) {
  run(R"sh(
    up a; echo 1 > a/first; noise 16M | split -b 8000 -a 3 - a/; echo 2 > a/first
    mkdir small; mount -t tmpfs -o size=28M none small; STORE=small/b.trlmdb up b; pair a b
    trlmdb wait b; diff -r a b
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
