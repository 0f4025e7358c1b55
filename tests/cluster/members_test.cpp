#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(members_test, Sandbox)

BOOST_AUTO_TEST_CASE(members_know_each_other_and_outlive_the_expulsion_of_their_inviter) {
  run(R"sh(
    for node in a b c d; do up $node; done; echo 'introductions = no' > d.trlmdb/trlmdb.conf
    for node in b c d; do pair a $node; done; trlmdb wait a; echo 1 > d/f; trlmdb wait b --all
    same "$(<b/f) $(status b .cluster.members) $(trlmdb peer list b --json | jq -r .name)" '1 4 a'
    same "$(trlmdb peer list b --all --json | jq -r '[.name, .paired, .role] | join(":")' | xargs)" 'a:true:read-write c:false:read-write d:false:read-write'
    grep -q '^member_address = 127.0.0.1:' b.trlmdb/trlmdb.conf; same "$(status d '.cluster.addresses | length')" 0
    fails 1 'not paired' trlmdb peer remove b c; fails 1 'no member' trlmdb peer expel b x; fails 1 itself trlmdb peer expel b b

    same "$(trlmdb peer expel b a --json | jq -c .paired_with_it)" '["c","d"]'
    echo 2 > b/f; holds c/f 2; eventually 'trlmdb status a | grep -q "expelled by b"'; same "$(<a/f)" 1
    fails 1 expelled trlmdb invite a --address 127.0.0.1:$PORT1
    fails 1 expelled trlmdb join a "$(trlmdb invite b --address 127.0.0.1:$PORT2)"
    down b c; up b; up c; echo 3 > c/f; trlmdb wait c --peer b; same "$(<b/f)" 3
  )sh");
}

BOOST_AUTO_TEST_CASE(a_read_only_member_gets_everything_and_changes_nothing) {
  run(R"sh(
    two_nodes; echo x > a/f; up r; echo own > r/own
    token=$(trlmdb invite a --address 127.0.0.1:$PORT1 --read-only)
    up s; echo mine > s/f; fails 1 'never give up' trlmdb join s $token; rm s/f; fails 1 'never give up' trlmdb join s $token
    trlmdb join r $token --name r
    for state in joined remounted; do
      for change in 'echo y > r/f' 'exec 3>> r/f' 'echo y > r/new' 'mkdir r/d' 'rm r/f' 'mv r/f r/g' 'chmod 600 r/f'; do
        trlmdb wait r --all; fails 1 'Read-only file system' bash -c "$change"
      done
      down r; fails 1 'read-only member' trlmdb put r '' k; up r
    done
    fails 1 'read-only member' trlmdb invite r --address 127.0.0.1:$PORT2; fails 1 'read-only member' trlmdb peer expel r b
    echo z > b/f; trlmdb wait b --all; same "$(<r/f) $(ls a b | grep -c own || true)" 'z 0'
    same "$(trlmdb peer list b r --json | jq -r .role) $(status r .cluster.role)" 'read-only read-only'
    trlmdb peer remove r a; echo free > r/f
  )sh");
}

BOOST_AUTO_TEST_CASE(tokens_are_listed_and_revoked_and_each_opens_its_port) {
  run(R"sh(
    two_nodes; first=$(trlmdb invite a --address 127.0.0.1:$PORT2 --json); second=$(trlmdb invite a --address 127.0.0.1:$PORT2 --expires 2h)
    same "$(trlmdb invite a --list --json | jq -r .id | head -1)" "$(jq -r .id <<< "$first")"
    trlmdb invite a --revoke "$(jq -r .id <<< "$first")"; fails 1 'no open token' trlmdb invite a --revoke ../node.key
    fails 1 revoked trlmdb join c "$(jq -r .token <<< "$first")"
    trlmdb join c "$second"; same "$(trlmdb invite a --list)" ''
    fails 2 'one of' trlmdb invite a --list --address 127.0.0.1:1
  )sh");
}

BOOST_AUTO_TEST_CASE(join_shows_what_it_will_share_and_asks_on_a_terminal) {
  run(R"sh(
    two_nodes; up c; for name in theirs same other; do echo 1 > a/$name; done; echo 1 > c/same; echo 2 > c/other; echo 22 > c/mine
    token=$(trlmdb invite a --address 127.0.0.1:$PORT1)
    same "$(trlmdb join c $token --dry-run --json | jq -c '[.members, .receives.files, .sends.bytes, .differing]')" '[["a","b"],1,3,1]'
    trlmdb join new $token --dry-run | grep -q 'gets 3 files'; [[ ! -e new.trlmdb && ! -e c.trlmdb/trlmdb.conf ]]
    fails 1 'is taken' trlmdb join c $token --dry-run --name b; fails 1 'is taken' trlmdb join c $token --name b
    fails 1 'Join\? ' script -qec "trlmdb join c $token" /dev/null <<< n; same "$(trlmdb peer list c)" ''
    script -qec "trlmdb join c $token --name c" /dev/null <<< y | grep -c 'cluster with a, b'; holds b/mine 22
  )sh");
}

BOOST_AUTO_TEST_CASE(a_restored_node_keeps_out_whom_it_had_removed_and_lets_in_whom_it_had_invited) {
  run(R"sh(
    two_nodes; up c; trlmdb backup a backup; down b; trlmdb peer remove a b; pair a c; trlmdb wait a; down a
    rm -r a.trlmdb; mv backup a.trlmdb; mv a.trlmdb/trlmdb.conf{.saved,}; up b; up a; echo x > a/secret
    holds c/secret x; trlmdb wait a; same "$(ls b)$(trlmdb peer list a --json | jq -r .name)" c
    trlmdb peer remove a c; same "$(trlmdb peer list a)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(a_configuration_that_is_absent_or_another_removes_nobody) {
  run(R"sh(
    two_nodes; up d; pair a d; trlmdb wait a
    mv a.trlmdb/trlmdb.conf away; kill -HUP "$(<a.pid)"
    eventually '[[ $(status a ".cluster.addresses | length") == 0 ]]'; mv away a.trlmdb/trlmdb.conf; kill -HUP "$(<a.pid)"
    trlmdb backup a c.trlmdb; up c; trlmdb join c "$(trlmdb invite b --address 127.0.0.1:$PORT2)" --name c 2>&1 | grep -c "copy of it"
    echo 1 > c/f; holds a/f 1; trlmdb wait a; same "$(<d/f) $(cat ./*.log | grep -c 'removed' || true)" '1 0'

    down a; mv a.trlmdb/trlmdb.conf elsewhere.conf; trlmdb peer remove a d; up a config=elsewhere.conf
    echo 2 > a/f; trlmdb wait a; same "$(<b/f) $(<d/f)" '2 1'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_mounted_copy_can_become_a_node_of_its_own) {
  run(R"sh(
    two_nodes; down b; cp -a b.trlmdb c.trlmdb; up b; up c; rm c.trlmdb/{trlmdb.conf,node.key}
    trlmdb join c "$(trlmdb invite b --address 127.0.0.1:$PORT2)" --name c; echo x > c/f; holds a/f x
    trlmdb wait a --all; same "$(trlmdb peer list a --all --json | jq -r .name | xargs)" 'b c'
  )sh");
}

BOOST_AUTO_TEST_CASE(the_peer_that_a_node_calls_hears_of_its_removal_and_tells_the_others) {
  run(R"sh(
    for node in a b c d; do up $node; echo 'introductions = no' > $node.trlmdb/trlmdb.conf; done
    for node in b c d; do pair a $node; done; trlmdb wait a; trlmdb wait b --all
    trlmdb peer remove b a; eventually '[[ $(status c .cluster.members) == 3 ]]'
    trlmdb peer expel c a 2>&1 | grep -c 'no way left'; eventually '[[ $(trlmdb peer list d --all --json | jq -r .name) == c ]]'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
