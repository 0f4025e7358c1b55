#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(cost_test, Sandbox)

BOOST_AUTO_TEST_CASE(edits_renames_and_reconnecting_send_little) {
  set("MIB", scale(64, 1024));
  run(R"sh(
    two_nodes; noise "${MIB}M" > original; cp original a/f; for i in {1..2000}; do echo $i > a/$i; done; trlmdb wait b --timeout 5m
    traffic() { status a '.peers[0] | .bytes_sent + .bytes_received'; }
    cost() { local before; before=$(traffic); "$@" >&2; trlmdb wait a; echo $(($(traffic) - before)); }
    insert() { { head -c 10M original; echo inserted; tail -c +$((10 * 1048576 + 1)) original; } > a/f; }
    text() { seq 1000000 > a/text; }
    reconnect() { down b; up b; }
    insert=$(cost insert) rename=$(cost mv a/f a/g) text=$(cost text) reconnect=$(cost reconnect)
    echo "insert $insert, rename $rename, reconnect $reconnect" > "$BUILD/traffic.txt"
    below "$insert" 1048576; below "$rename" 4096; below "$text" 2000000; below "$reconnect" 16384
    cmp a/g b/g
  )sh");
}

BOOST_AUTO_TEST_CASE(an_idle_node_hardly_runs) {
  run(R"sh(
    two_nodes; echo x > a/f; trlmdb wait b
    wakeups() { cat /proc/"$(<a.pid)"/task/*/status | awk '/ctxt_switches/ { total += $2 } END { print total }'; }
    sleep 0.5; before=$(wakeups); sleep 2
    below $(($(wakeups) - before)) 60
  )sh");
}

BOOST_AUTO_TEST_CASE(a_large_file_travels_while_it_is_written_and_only_once) {
  run(R"sh(
    two_nodes; noise 40M > original; received() { status b '.peers[0].bytes_received'; }
    writing original a/f; eventually '(($(received) > 30000000))'
    [[ ! -e b/f ]]
    finish_writing; trlmdb wait b; cmp original b/f; below "$(received)" 44000000; trlmdb check b
  )sh");
}

BOOST_AUTO_TEST_CASE(what_is_never_saved_never_enters_a_peers_store) {
  run(R"sh(
    two_nodes; { marked_noise SECRET; noise 20M; } > original; spools() { find "/proc/$(<b.pid)/fd" -lname '*early*' | wc -l; }
    writing original a/f; eventually '(($(status b ".peers[0].bytes_received") > 10000000))'; same "$(spools)" 1
    rm a/f; finish_writing; trlmdb wait b
    eventually '(($(spools) == 0))'; is_erased b SECRET; below "$(status b .used_bytes)" 1000000
  )sh");
}

BOOST_AUTO_TEST_CASE(unsaved_bytes_stay_here_if_they_are_local_or_the_peer_is_short_of_room) {
  run(R"sh(
    two_nodes; up c max_size=200M; pair a c; trlmdb rule add a local '*.iso'; trlmdb wait a --all
    received() { status $1 '[.peers[].bytes_received] | add'; }
    noise 20M > private; writing private a/f.iso; trlmdb wait a --all; below "$(received b)" 100000; finish_writing
    noise 20M > shared; writing shared a/f; eventually '(($(received b) > 10000000))'; below "$(received c)" 100000
    finish_writing; trlmdb wait a --all; cmp shared c/f
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
