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

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
