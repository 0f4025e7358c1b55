#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(convergence_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_tree_and_its_history_reach_the_second_node) {
  run(R"sh(
    two_nodes; mkdir a/t; cp -a /usr/include/linux a/t/; noise 5M > a/t/large; ln -s large a/t/link; mkdir a/t/empty
    echo one > a/t/f; echo two > a/t/f; rm a/t/f; setfattr -n user.k -v v a/t/large
    trlmdb wait b
    for round in live remounted; do
      same "$(rsync -ainX --delete a/ b)" ''; diff -r --no-dereference a b
      same "$(history_of b/t/f) $(getfattr --only-values -n user.trlmdb.node b/t/large)" 'one two - a'
      down a b; up a; up b
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_remote_change_shows_whatever_the_kernel_had_cached) {
  run(R"sh(
    two_nodes; mkdir -p a/t/d; echo 1111 > a/t/f; touch -d @1 a/t/f; trlmdb wait b
    look() { cat b/t/{f,new,d/deep/f} || true; ls -lR b; }
    look; echo 2222 > a/t/f; touch -d @1 a/t/f; echo new > a/t/new; mkdir a/t/d/deep; echo deep > a/t/d/deep/f
    trlmdb wait b; same "$(cat b/t/{f,new,d/deep/f} | xargs)" '2222 new deep'
    look; chmod 600 a/t/new; mv a/t/d a/t/e; rm a/t/f; mkdir a/t/f
    trlmdb wait b; same "$(stat -c %a b/t/new) $(ls b/t | xargs)" '600 e f new'; [[ -d b/t/f && ! -e b/t/d ]]
    echo pushed > a/t/new; holds b/t/new pushed
    echo last > a/t/new; down a; holds b/t/new last
  )sh");
}

BOOST_AUTO_TEST_CASE(the_originals_configuration_relays_through_a_node_without_a_mount) {
  run(R"sh(
    printf "node = a\nport = $PORT1\naccept = m\ntimeout = 600000\n" > a.conf
    printf "node = m\ndatabase = m\nport = $PORT2\nconnect = a localhost:$PORT1\naccept = c\ntimeout = 600000\n" > m.conf
    printf "node = c\nconnect = m 127.0.0.1:$PORT2\ntimeout = 600000\n" > c.conf
    up c config=c.conf; trlmdb-replicator m.conf > m.log 2>&1 & middle=$!; up a config=a.conf
    echo there > a/f; holds c/f there; echo back > c/g; holds a/g back
    echo beside | trlmdb put m '' h; holds a/h beside; holds c/h beside
    kill $middle; wait $middle; echo meanwhile > a/f
    trlmdb replicate m.conf > m.log 2>&1 & holds c/f meanwhile
  )sh");
}

BOOST_AUTO_TEST_CASE(writes_made_apart_meet_and_conflicts_are_listed_until_resolved) {
  run(R"sh(
    two_nodes; mkdir a/{t,gone}; chmod 750 a/gone; for name in both equal edited; do echo base > a/t/$name; done; trlmdb wait b
    down b; echo from-a > a/t/both; echo same > a/t/equal; rm a/t/edited; rmdir a/gone; echo file > a/clash; down a
    up b; echo from-b > b/t/both; echo same > b/t/equal; echo edit > b/t/edited; echo new > b/gone/new
    mkdir b/clash; echo inner > b/clash/inner
    up a; trlmdb wait a; trlmdb wait b
    for node in a b; do
      same "$(history_of $node/t/both)" 'base from-a from-b'
      same "$(cat $node/{t/both,t/edited,gone/new,%file%clash,clash/inner} | xargs) $(stat -c %a $node/gone)" 'from-b edit new file inner 750'
      same "$(trlmdb conflicts $node --json | jq -r .path | xargs) $(status $node .conflicts)" 't/both t/edited 2'
    done
    trlmdb resolve b/t/both --keep "$(trlmdb conflicts b --json | jq -r '.versions[1].version' | head -1)"
    trlmdb resolve a/t/edited; trlmdb wait a
    same "$(cat a/t/both)$(trlmdb conflicts a)$(trlmdb conflicts b)" from-a
  )sh");
}

BOOST_AUTO_TEST_CASE(an_open_file_keeps_its_version_and_tail_follows_appends) {
  run(R"sh(
    two_nodes; noise 2M > first; cp first a/f; echo 1 > a/log; trlmdb wait b
    exec 3< b/f; head -c 1000 <&3 > seen
    tail -f -s 0.05 b/log > followed & holds followed 1
    noise 1M > a/f; for i in 2 3; do echo $i >> a/log; trlmdb wait b; done
    cmp a/f b/f; cat <&3 >> seen; cmp first seen
    holds followed $'1\n2\n3'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_write_that_races_a_remote_change_is_kept_as_a_conflict) {
  run(R"sh(
    up a put_interval=0; for name in replaced deleted rotated; do echo base > a/$name; done
    exec 3<> a/replaced 4>> a/deleted 5>> a/rotated; read -r <&3; echo mine >&3; echo mine >&4; echo mine >&5
    echo theirs | trlmdb put a '' replaced; trlmdb del a '' deleted; echo theirs | trlmdb put a '' rotated
    mv a/rotated a/rotated.1; echo fresh > a/rotated; echo late >&5
    exec 3>&- 4>&- 5>&-; [[ ! -e a/deleted ]]
    holds a/replaced $'base\nmine'
    same "$(history_of a/deleted | xargs) $(<a/rotated)" 'base base mine - fresh'
    trlmdb conflicts a | grep -x -e replaced -e deleted | wc -l | grep -qx 2
  )sh");
}

BOOST_AUTO_TEST_CASE(a_stopped_peer_blocks_nothing_and_shows_as_down) {
  run(R"sh(
    two_nodes; kill -STOP "$(<b.pid)"; stopped=$SECONDS
    noise 30M > a/large; sync a/large
    fails 1 'timed out' trlmdb wait a --timeout 200ms
    eventually '[[ $(status a ".peers[0].connected") == false ]]'
    ((SANITIZED)) || below $((SECONDS - stopped)) 16
    same "$(status a '.peers[0].behind')" 1; grep -qx 'trlmdb_peer_connected{peer="b"} 0' a/.trlmdb/metrics
    kill -CONT "$(<b.pid)"; trlmdb wait a; cmp a/large b/large
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
