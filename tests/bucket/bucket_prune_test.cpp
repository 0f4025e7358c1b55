#include "tests/bucket/bucket_sandbox.hpp"

namespace trlmdb::test {
BUCKET_TEST_SUITE(bucket_prune_test)

BOOST_AUTO_TEST_CASE(it_frees_space_beside_writers_and_what_went_stays_out) {
  run(R"sh(
    node a; node b 'bucket_poll = 100ms'; noise 1M > a/stays; for i in 1 2 3 4; do noise 5M > a/f; done; noise 5M > a/gone; rm a/gone; sync_all a b
    trlmdb bucket prune a --keep-last 1 --dry-run | grep 'would drop 4 versions'; same "$(bucket_mib)" 26
    trlmdb bucket prune a --older-than 1h | grep 'dropped 0'
    (for i in {1..60}; do noise 20K > b/busy$i; sleep 0.05; done) & trlmdb bucket prune a --keep-last 1; wait
    sync_all b a b; below "$(bucket_mib)" 9; same "$(count a/.versions/f)" 4
    node c; sync_all c; diff -r a c; diff -r b c; same "$(count c) $(count c/.versions/f)" '62 1'; trlmdb bucket check c
  )sh");
}

BOOST_AUTO_TEST_CASE(it_keeps_what_a_capped_node_that_is_away_still_names) {
  run(R"sh(
    node a; noise 6M | tee old > a/f; sync_all a; node b 'cache_size = 1M'; sync_all b; trlmdb snapshot create b then; down b
    noise 6M > a/f; trlmdb bucket prune a --keep-last 1 --timeout 1s 2>&1 | grep 'synced since: b'
    trlmdb get b.trlmdb '' f | cmp old; up b; sync_all b; cmp a/f b/f
    same "$(trlmdb bucket prune a --json | jq .held_bytes)" 0; cmp old b/.at/then/f; below "$(bucket_mib)" 13
    down b; noise 6M > a/f; fails 1 "no node named 'x'" trlmdb bucket prune a --release x
    trlmdb bucket prune a --keep-last 1 --release b; below "$(bucket_mib)" 7; up b; sync_all b; cmp a/f b/f
  )sh");
}

BOOST_AUTO_TEST_CASE(a_capped_node_prunes_its_own_bucket) {
  run(R"sh(
    node a 'cache_size = 1M'; for i in 1 2 3; do noise 2M > a/f; noise 2M | tee $i > a/$i; done; sync_all a
    trlmdb bucket prune a --keep-last 1; below "$(bucket_mib)" 9; for i in 1 2 3; do cmp $i a/$i; done
    same "$(count a/.versions/f)" 1; trlmdb check a; trlmdb bucket check a
  )sh");
}

BOOST_AUTO_TEST_CASE(purge_orders_pass_through_the_bucket_and_pruning_carries_them_out_there) {
  run(R"sh(
    node a; node b 'purge = auto'; node c; { marked_noise secret-text; noise 1M; } > a/large; echo secret-text > a/small; noise 7M > a/stays; sync_all a b c
    rm a/large; echo public > a/small; old=$(objects log)
    for name in large small; do trlmdb purge a/$name --yes 2>&1 | grep 'bucket prune'; done; sync_all a b c
    is_erased b secret-text; same "$(status c '.pending_purges | length')" 2
    trlmdb bucket prune a; fails 1 '' grep -xF "$old" <(objects); is_erased a secret-text; sync_all c b a
    node d; sync_all d; is_erased d secret-text; diff -r a d; below "$(bucket_mib)" 8
  )sh");
}

BOOST_AUTO_TEST_CASE(one_that_is_killed_loses_nothing_and_keeps_others_out) {
  run(R"sh(
    start_proxy; node a; node b; for i in 1 2 3; do noise 3M > a/f; noise 1M > a/$i; sync_all a; done
    for step in '^PUT.*packs' '^PUT.*log' '^DELETE.*log' '^DELETE.*packs'; do
      : > requests; fault hang $step; trlmdb bucket prune a --keep-last 1 & eventually 'grep -q hang requests'
      fails 1 'another command' trlmdb bucket check a; kill -9 $!; wait $! || true; fault
      fails 1 'a is pruning' trlmdb bucket prune b; sync_all b; diff -r a b; trlmdb bucket check a
    done
    trlmdb bucket prune a; below "$(bucket_mib)" 7; [[ ! -e a.trlmdb/bucket-work ]]; node c; sync_all c; diff -r a c
  )sh");
}

BOOST_AUTO_TEST_CASE(a_damaged_bucket_is_not_pruned) {
  run(R"sh(
    node a; noise 1M > a/f; noise 1M > a/f; sync_all a; spoil "$(largest log)"; before=$(objects)
    fails 1 'check --repair' trlmdb bucket prune a --keep-last 1; same "$(objects)" "$before"
  )sh");
}

BOOST_AUTO_TEST_CASE(what_went_stays_out_though_a_peer_or_a_snapshot_has_it) {
  run(R"sh(
    node a; node b; pair a b; down b; for i in 1 2 3; do noise 2M > a/f; done; echo secret-text > a/s; sync_bucket() { trlmdb wait $1 --peer s3://test/$PREFIX; }
    sync_bucket a; node c; sync_all c; trlmdb snapshot create c then; echo public > a/s; trlmdb purge a/s --yes
    trlmdb bucket prune a --keep-last 1; sync_bucket b.trlmdb; up b; sync_all b c a; same "$(count b/.versions/f) $(<c/.at/then/s)" '3 secret-text'
    node d; sync_all d; pair c d 127.0.0.1:$PORT2; sync_all d c; node e; sync_all e
    is_erased e secret-text; same "$(count e/.versions/f) $(bucket_mib) $(trlmdb conflicts e)" '1 2 '
    
  )sh");
}

BOOST_AUTO_TEST_CASE(the_rules_of_a_node_are_not_those_of_the_bucket) {
  run(R"sh(
    node a 'keep_last = 1'; for i in 1 2 3; do echo $i > a/f; done; trlmdb bucket prune a | grep 'dropped 0'
    
  )sh");
}

BOOST_AUTO_TEST_CASE(a_lease_holds_through_a_copy_a_rename_a_forced_removal_and_a_needless_release) {
  run(R"sh(
    node a; noise 3M | tee old > a/f; sync_all a; node b 'cache_size = 1M'; sync_all b; trlmdb snapshot create b then; down b
    cp -a b.trlmdb c.trlmdb; up c; sync_all c; trlmdb bucket remove c --force; sed -i s/b/renamed/ b.trlmdb/trlmdb.conf
    trlmdb bucket prune a --release b; up b; sync_all b; same "$(objects leases | wc -l)" 2; trlmdb snapshot delete b then
    noise 3M > a/f; trlmdb bucket prune a --keep-last 1 --timeout 1s; sync_all b; trlmdb bucket prune a --timeout 1s 2>&1 | grep 'since: b\.'
    add c; sync_all c; same "$(trlmdb bucket prune a --json | jq .held_bytes)" 0; cmp old c/.at/then/f
    
  )sh");
}

BOOST_AUTO_TEST_CASE(what_root_leaves_behind_is_the_owners_to_remove) {
  run(R"sh(
    start_proxy; node a; echo x > a/f; sync_all a; down a; chown -R 65534 a.trlmdb; fault hang '^GET.*log/'; share_programs
    trlmdb bucket check a.trlmdb & eventually 'grep -q hang requests'; kill -9 $!; wait $! || true; fault
    as_nobody trlmdb bucket check a.trlmdb; [[ ! -e a.trlmdb/bucket-work ]]
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
