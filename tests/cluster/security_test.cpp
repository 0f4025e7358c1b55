#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(security_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_token_works_once_and_expires) {
  run(R"sh(
    up a; up b; up c
    token=$(trlmdb invite a --address "[::1]:$PORT1" --name a)
    trlmdb join b - --name b <<< "$token"; echo x > a/f; holds b/f x
    fails 1 'used or has expired' trlmdb join c "$token"
    fails 1 'used or has expired' trlmdb join c "$(trlmdb invite a --address localhost:$PORT1 --expires 1ms)"
    fails 1 'cut short' trlmdb join c "${token:0:60}"
    same "$(stat -c %a a.trlmdb/node.key) $(trlmdb peer list a --json | jq -r .name)" '600 b'
    trlmdb join d "$(trlmdb invite a --address localhost:$PORT1)"; up d; holds d/f x
  )sh");
}

BOOST_AUTO_TEST_CASE(a_key_other_than_the_pinned_one_is_refused_both_ways) {
  run(R"sh(
    two_nodes; token=$(trlmdb invite a --address 127.0.0.1:$PORT1)
    for node in a b; do
      down $node; mv $node.trlmdb/node.key key; up $node
      eventually 'cat a.log b.log | grep -q "does not have the trusted key"'
      echo x > a/$node; fails 1 'timed out' trlmdb wait b --timeout 300ms; [[ ! -e b/$node ]]
      [[ $node == b ]] || fails 1 'not the one that made the token' trlmdb join c "$token"
      down a b; mv key $node.trlmdb/node.key; up a; up b; trlmdb wait b
    done
    fails 1 "another peer named 'a'" trlmdb join b "$(trlmdb invite other --name a --address 127.0.0.1:$PORT2)"
  )sh");
}

BOOST_AUTO_TEST_CASE(only_tls_1_3_is_spoken_and_plaintext_cannot_stand_in) {
  run(R"sh(
    two_nodes; down b
    fails 1 'protocol version' openssl s_client -tls1_2 -connect 127.0.0.1:$PORT1
    printf "node = b\nconnect = a 127.0.0.1:$PORT1\n" > plain.conf; echo secret > a/f; up c config=plain.conf
    eventually 'grep -q "must use TLS" c.log'; same "$(ls c)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(removing_a_peer_cuts_it_off_at_once_and_sighup_reloads) {
  run(R"sh(
    two_nodes; cp a.trlmdb/trlmdb.conf paired.conf; trlmdb peer remove a b; echo later > a/f
    eventually 'grep -q "not accepted" b.log'; [[ ! -e b/f ]]; same "$(trlmdb peer list a)" ''
    echo 'port = none' >> a.trlmdb/trlmdb.conf; kill -HUP "$(<a.pid)"; eventually 'grep -q "old settings stay" a.log'
    cp paired.conf a.trlmdb/trlmdb.conf; kill -HUP "$(<a.pid)"; holds b/f later
  )sh");
}

BOOST_AUTO_TEST_CASE(strangers_disturb_no_peer) {
  run(R"sh(
    two_nodes
    for i in {1..200}; do exec {silent}<> /dev/tcp/127.0.0.1/$PORT1; done
    for i in {1..20}; do { printf '\x16'; noise 5000; } > /dev/tcp/127.0.0.1/$PORT1 || true; noise 5000 > /dev/tcp/127.0.0.1/$PORT1 || true; done
    echo x > a/f; holds b/f x
    same "$(grep -c 'peer a: connected' b.log)" 1
    ((SANITIZED)) || below "$(anonymous_kib a)" 65536
    timeout 20 cat <&$silent > /dev/null
  )sh");
}

BOOST_AUTO_TEST_CASE(only_the_owner_may_use_the_control_socket, NEEDS_ROOT) {
  run(R"sh(
    up a; chmod 755 a.trlmdb; chmod 666 a.trlmdb/mount.sock
    as_nobody perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); connect(S, pack_sockaddr_un("a.trlmdb/mount.sock")) or die; print <S>' |
      grep -q "only the store's owner"
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
