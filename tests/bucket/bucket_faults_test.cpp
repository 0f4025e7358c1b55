#include "tests/bucket/bucket_sandbox.hpp"

namespace trlmdb::test {
BUCKET_TEST_SUITE(bucket_faults_test)

BOOST_AUTO_TEST_CASE(passing_faults_are_retried_and_store_nothing_twice) {
  run(R"sh(
    start_proxy; node a; node b
    for what in InternalError SlowDown lose cut; do
      noise 1M > a/$what; fault $what '^PUT' 2; sync_all a; fault $what '^GET' 2; sync_all b; cmp a/$what b/$what
    done
    same "$(trlmdb log b/lose | wc -l) $(bucket_mib)" '1 4'; fault; trlmdb bucket check a
  )sh");
}

BOOST_AUTO_TEST_CASE(lasting_faults_show_in_status_and_hold_up_no_write) {
  run(R"sh(
    start_proxy; node a 'bucket_poll = 200ms'; sync_all a
    for pair in 'ExpiredToken:have expired' 'RequestTimeTooSkewed:clock is .* ahead of' 'TemporaryRedirect:not followed' 'SlowDown:503 SlowDown'; do
      fault ${pair%:*}; echo $pair > a/f; eventually "bucket_of a .last_error | grep '${pair#*:}'"
    done
    same "$(bucket_of a '[.connected, .behind > 0] | join(" ")')" 'false true'; fails 1 SlowDown trlmdb wait a --timeout 200ms
    fault hang; noise 20M > a/large; sync a/large; fault; down a; up a; sync_all a
    same "$(bucket_of a .last_error)" null; node b; sync_all b; diff -r a b
  )sh");
}

BOOST_AUTO_TEST_CASE(new_credentials_take_effect_in_a_running_mount) {
  run(R"sh(
    start_proxy; node a; sync_all a; fault ExpiredToken; echo text > a/f; fails 1 'bucket add' trlmdb wait a --timeout 1s
    trlmdb bucket add a s3://test/$PREFIX --endpoint $S3; sync_all a; ENDPOINT=$S3 node b; sync_all b; cmp a/f b/f
  )sh");
}

BOOST_AUTO_TEST_CASE(an_upload_that_is_killed_goes_on_where_it_was) {
  run(R"sh(
    start_proxy; node a; sync_all a; fault slow '^PUT'; noise 64M > a/large; cp a/large large
    eventually '(( $(uploaded_mib) > 45 ))'; crash a; fault; node b; sync_all b; [[ ! -e b/large ]]
    up a; sync_all a b; cmp large b/large; below "$(uploaded_mib)" 96; trlmdb bucket check b
  )sh");
}

BOOST_AUTO_TEST_CASE(a_listing_of_more_than_a_thousand_keys_is_read_to_its_end) {
  run(R"sh(
    node a; echo first > a/f; sync_all a; epoch=$(dirname "$(objects log | tail -1)"); : > empty
    s3_request PUT "$PREFIX/$epoch/0000000000000001-x[1-1100]" --upload-file empty
    echo second > a/f; sync_all a; node b; sync_all b; same "$(history_of b/f)" 'first second'; trlmdb bucket check b
  )sh");
}

BOOST_AUTO_TEST_CASE(a_bucket_that_was_emptied_or_rolled_back_is_refilled) {
  run(R"sh(
    node a; node b; echo one > a/f; noise 1M > a/large; sync_all a b; old=$(objects)
    echo two > a/f; noise 1M > a/later; sync_all a b; cp -r a expected
    s3_delete $(objects | grep -vxF "$old"); sync_all a b; grep 'is missing. This node refills' a.log
    node c; sync_all c; diff -r expected c; same "$(history_of c/f)" 'one two'
    s3_delete $(objects); sync_all b a c; node d; sync_all d
    for n in a b c d; do diff -r expected $n; done; trlmdb bucket check d
  )sh");
}

BOOST_AUTO_TEST_CASE(a_changed_swapped_cut_or_missing_object_is_named_and_repaired) {
  run(R"sh(
    node a; echo small > a/f; noise 1M > a/one; sync_all a; noise 1M > a/two; sync_all a; cp -r a expected; down a
    round=0
    for folder in packs log; do for harm in spoil swap cut delete; do
      epoch=$(dirname "$(objects log | tail -1)"); name=$(largest $folder%2F${epoch#log/}); s3_get $name > sound
      case $harm in
        spoil) spoil $name ;;
        swap) s3_get "$(objects $folder | grep -vx $name | tail -1)" > other; s3_put $name other ;;
        cut) head -c -1 sound > other; s3_put $name other ;;
        delete) s3_delete $name ;;
      esac
      fails 1 "$name (is missing|was changed)" trlmdb bucket check a.trlmdb
      if [[ $harm == spoil ]]; then
        node n$((++round)); fails 1 "$name was changed" trlmdb wait n$round --timeout 1s
        for file in f one two; do if cat n$round/$file > read; then cmp read expected/$file; fi; done
      fi
      trlmdb bucket check a.trlmdb --repair; trlmdb bucket check a.trlmdb
      if [[ $harm == spoil ]]; then sync_all n$round; diff -r expected n$round; down n$round; fi
    done; done
    trlmdb bucket prune a.trlmdb; node b; sync_all b; diff -r expected b; below "$(bucket_mib)" 3
  )sh");
}

BOOST_AUTO_TEST_CASE(check_repairs_a_node_from_the_bucket) {
  run(R"sh(
    node a; marked_noise needle > a/f; cp a/f f; sync_all a; down a; damage a.trlmdb needle
    fails 1 problem trlmdb check a.trlmdb; trlmdb check a.trlmdb --repair; trlmdb get a.trlmdb '' f | cmp f
  )sh");
}

BOOST_AUTO_TEST_CASE(a_version_whose_layout_is_lost_is_named_and_a_repair_lets_the_rest_through) {
  run(R"sh(
    node a; noise 1M > a/lost; sync_all a; echo x > a/later; sync_all a; down a; s3_delete "$(largest packs)"
    node b; fails 1 'holds up lost' trlmdb wait b --timeout 2s
    fails 1 'problem left' trlmdb bucket check b --repair; fails 1 'lost: the bucket lacks' trlmdb bucket check b
    sync_all b; same "$(ls b)" later; sync_all a.trlmdb b; cmp b/lost <(trlmdb get a '' lost); trlmdb bucket check b
    
  )sh");
}

BOOST_AUTO_TEST_CASE(upkeep_outlasts_a_spell_of_slow_downs_and_wait_does_not_pass_over_lost_settings) {
  run(R"sh(
    start_proxy; node a; up b; pair a b; sync_all a; fault SlowDown '^GET.*log/' 7; trlmdb bucket check a
    down a; printf x >> a.trlmdb/bucket; up a; fails 1 damaged trlmdb wait a; rm a.trlmdb/bucket; fails 1 'lacks its settings' trlmdb wait a
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
