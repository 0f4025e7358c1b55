#include "tests/bucket/bucket_sandbox.hpp"

namespace trlmdb::test {
BUCKET_TEST_SUITE(syncing_test)

BOOST_AUTO_TEST_CASE(nodes_that_never_meet_get_the_same_tree_history_and_rules) {
  run(R"sh(
    node a; mkdir a/t; echo one > a/t/f; echo two > a/t/f; noise 20M > a/t/large; ln -s f a/t/link; echo x > a/t/gone
    rm a/t/gone; chmod 600 a/t/f; trlmdb rule add a merge '*.md'; printf '1\n2\n3\n4\n5\n' > a/t/n.md; sync_all a
    same "$(bucket_of a '[.name, .connected, .up_to_date] | join(" ")')" "s3://test/$PREFIX true true"
    same "$(status a .cluster.members)" 1; trlmdb bucket list a | grep 'connected, up to date'
    cp a/t/large large; sed -i s/1/first/ a/t/n.md; down a
    node b; sync_all b; cmp large b/t/large; same "$(history_of b/t/f) $(history_of b/t/gone)" 'one two x -'
    same "$(stat -c %a b/t/f) $(readlink b/t/link) $(head -1 b/t/n.md)" '600 f first'; trlmdb rule list b | grep md
    down b; up a; mv a/t a/u; down a
    # Unmounted, wait stands in for the daemon.
    echo unmounted | trlmdb put b.trlmdb k key; sync_all b a; up a; up b
    diff -r a b; diff <(trlmdb log a) <(trlmdb log b); same "$(cat a/k/key)" unmounted; trlmdb bucket check b
  )sh");
}

BOOST_AUTO_TEST_CASE(several_write_at_once_and_concurrent_writes_are_conflicts) {
  run(R"sh(
    for n in a b c; do node $n 'bucket_poll = 200ms'; done
    for n in a b c; do (mkdir -p $n/t; for i in {1..30}; do noise $((i * 3000)) > $n/t/$n$i; sleep 0.05; done) & done; wait
    for n in a b c; do eventually "[[ \$(count $n/t) == 90 ]]"; done
    down a b; for n in a b; do echo $n | trlmdb put $n.trlmdb t same; done; up a; up b; sync_all a b c a b c
    for n in b c; do diff -r a $n; diff <(trlmdb conflicts a) <(trlmdb conflicts $n); done; trlmdb conflicts c | grep t/same
  )sh");
}

BOOST_AUTO_TEST_CASE(what_a_member_has_uploaded_is_not_uploaded_by_its_peers) {
  run(R"sh(
    start_proxy; for n in a b c; do node $n; done; pair a b; pair a c; sync_all a b c
    noise 24M > a/large; sync_all a b c; cmp a/large c/large; below "$(uploaded_mib)" 26
    # A member without the bucket reaches it through one that has it.
    up d; pair a d; noise 4M > d/other; sync_all d a b c; below "$(uploaded_mib)" 35
    node e; sync_all e; cmp d/other e/other
  )sh");
}

BOOST_AUTO_TEST_CASE(the_bucket_and_the_logs_show_no_name_content_or_secret) {
  run(R"sh(
    start_proxy; node a; mkdir a/secret-folder; echo secret-text > a/secret-folder/secret-name; marked_noise secret-text > a/large; sync_all a
    for name in $(objects); do echo $name; s3_get $name; done > all; fails 1 '' grep -a secret all
    fault SlowDown; echo more > a/f; fails 1 SlowDown trlmdb wait a --timeout 5s
    { cat a.log a/.trlmdb/* /proc/$(<a.pid)/cmdline requests a.trlmdb/trlmdb.conf a.trlmdb/data.mdb; trlmdb status a; trlmdb bucket list a --json; } > shown
    fails 1 '' grep -aF -e "$(<key)" -e $AWS_SECRET_ACCESS_KEY -e $AWS_ACCESS_KEY_ID shown
    same "$(stat -c %a a.trlmdb/bucket)" 600; fault; up b; pair a b; trlmdb wait b; same "$(trlmdb bucket list b)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(a_wrong_key_secret_or_place_is_refused_before_anything_changes) {
  run(R"sh(
    url=s3://test/$PREFIX; try() { trlmdb bucket add b $url --endpoint $S3 "$@"; }
    fails 2 'endpoint is required' trlmdb bucket add b $url
    AWS_SECRET_ACCESS_KEY=wrong fails 1 'credentials are wrong' try
    AWS_SECRET_ACCESS_KEY= fails 1 'there is no AWS_' try
    url=s3://absent/x fails 1 NoSuchBucket try; same "$(objects)" ''
    node a; sync_all a; before=$(objects); url=${url}2 try --json | jq -r .key > other; rm -r b.trlmdb
    fails 1 'in use at this prefix' try
    fails 1 'not the recovery key' try --key other
    fails 1 'mistyped' try --key <(cut -c1-50 key)
    fails 2 'list of processes' try --key "$(<key)"
    url=${url}3 fails 1 'nothing at this prefix' try --key key
    [[ ! -e b.trlmdb ]]; same "$(objects)" "$before"
    fails 1 'A store has one' trlmdb bucket add a ${url}2 --endpoint $S3 --key other
    printf '[default]\naws_access_key_id = %s\naws_secret_access_key = %s\n' $AWS_ACCESS_KEY_ID $AWS_SECRET_ACCESS_KEY > credentials
    AWS_SECRET_ACCESS_KEY= try --key key --credentials credentials; sync_all b
  )sh");
}

BOOST_AUTO_TEST_CASE(tls_is_verified_and_a_bucket_can_be_a_host) {
  run(R"sh(
    ENDPOINT=https://localhost:9443; try() { trlmdb bucket add a s3://test/$PREFIX --endpoint $ENDPOINT "$@"; }
    fails 1 'not trusted' try
    ENDPOINT=https://127.0.0.1:9443 fails 1 'not trusted' try --ca $S3_CERTIFICATE
    https_proxy=http://127.0.0.1:1 add a --ca $S3_CERTIFICATE; echo text | trlmdb put a.trlmdb t k; sync_all a
    ENDPOINT=http://localhost:9000 add b --virtual-host; sync_all b; same "$(trlmdb get b.trlmdb t k)" text
  )sh");
}

BOOST_AUTO_TEST_CASE(many_small_files_take_few_requests_and_an_idle_poll_at_most_two) {
  run(R"sh(
    start_proxy; node a 'bucket_poll = 1h'; sync_all a; : > requests
    mkdir source; seq 10000 | split -l 1 -a 4 - source/; down a; cp -r a.trlmdb/trlmdb.conf conf; up a; cp -r source a/; sync_all a
    below "$(wc -l < requests)" 50; node b 'bucket_poll = 100ms'; sync_all b; diff -r source b/source; : > requests
    eventually '(( $(grep -c list-type requests) >= 10 ))'; same "$(grep -vc '^GET /test/?list-type.*log' requests || true)" 0
  )sh");
}

BOOST_AUTO_TEST_CASE(a_replicator_and_a_mount_share_the_bucket) {
  run(R"sh(
    node a "port = $PORT1"; down a; trlmdb replicate a.trlmdb/trlmdb.conf 2> replicator.log & replicator=$!
    eventually 'grep -q replicating replicator.log'
    up a; echo text > a/f; sync_all a; same "$(bucket_of a .connected)" true; kill $replicator; wait $replicator
    echo later > a/f; sync_all a; node b; sync_all b; same "$(history_of b/f)" 'text later'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_rule_goes_up_unasked_and_an_unmount_leaves_no_save_behind_a_peers) {
  run(R"sh(
    start_proxy; node a; ENDPOINT=$S3 node b 'bucket_poll = 1h'; sync_all a b; count=$(objects log | wc -l)
    trlmdb rule add b merge '*.md'; eventually "(( \$(objects log | wc -l) > $count ))"; pair a b; sync_all a b
    fault ExpiredToken; noise 8M > a/large; trlmdb wait b --peer a; echo own > b/own; down b; ENDPOINT=$S3 node c; sync_all c; same "$(<c/own)" own
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
