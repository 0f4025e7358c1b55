#include "tests/bucket/bucket_sandbox.hpp"

namespace trlmdb::test {
BUCKET_TEST_SUITE(cache_test)

BOOST_AUTO_TEST_CASE(a_capped_node_lists_reads_and_writes_ten_times_its_size) {
  run(R"sh(
    OPTIONS=max_size=48M node a 'cache_size = 16M'; mkdir source; echo small > a/small
    for i in {1..16}; do noise 10M | tee source/$i > a/$i; done; sync_all a
    below "$(status a .used_bytes)" $((24 << 20)); same "$(cached a/1) $(cached a/16) $(cached a/small)" 'no yes yes'
    for i in {1..16}; do cmp source/$i a/$i; done
    for top in source a; do
      echo more >> $top/1; printf edit | dd of=$top/2 bs=1 seek=5000000 conv=notrunc status=none; truncate -s 3333333 $top/3
      truncate -s 100 $top/4; mv $top/5 $top/moved; ln $top/6 $top/link; chmod 600 $top/7; fallocate -p -o 1000 -l 2M $top/8
    done
    cp a/small source; sync_all a; OPTIONS=max_size=48M node b 'cache_size = 16M'; sync_all b
    diff -r source b; diff -r source a; trlmdb check a 2>&1 | grep 'only in the bucket'; trlmdb check b
  )sh");
}

BOOST_AUTO_TEST_CASE(what_was_used_last_stays_and_a_pin_keeps_the_rest) {
  run(R"sh(
    node a 'cache_size = 10M'; mkdir a/kept; for name in kept/f 1 2 3 4 5; do noise 3M > a/$name; done; sync_all a
    same "$(cached a/kept/f)" no; trlmdb pin a/kept; same "$(cached a/kept/f) $(trlmdb pin a --list)" 'yes kept'
    down a; up a; dd if=a/1 of=/dev/null bs=4k count=1 iflag=direct; same "$(cached a/1)" partly
    mv a/kept a/moved; for name in 2 3 4 5 1; do cat a/$name > /dev/null; done; sync_all a
    same "$(cached a/moved/f) $(cached a/1) $(cached a/2)" 'yes yes no'
    node b; sync_all b; noise 12M > b/moved/new; sync_all b a; same "$(cached a/moved/new)" yes
    fails 1 'since moved is pinned' trlmdb unpin a/moved/f; fails 1 'does not exist' trlmdb pin a/none
    trlmdb unpin a/moved; fails 1 'not pinned' trlmdb unpin a/moved; sync_all a; below "$(status a .used_bytes)" $((13 << 20))
  )sh");
}

BOOST_AUTO_TEST_CASE(a_read_with_no_source_fails_can_be_interrupted_and_holds_up_no_other) {
  run(R"sh(
    start_proxy; node a 'cache_size = 2M'; for name in 1 2 3; do noise 4M | tee $name > a/$name; done; echo small > a/small
    sync_all a; down a; up a; fault hang; : > requests
    cat a/1 > /dev/null & reader=$!; { cat a/2 > /dev/null 2> error || true; } & eventually 'grep -q packs requests'
    same "$(cat a/small)" small; echo new > a/new; kill $reader; wait $reader || true; [[ ! -s error ]]
    wait; grep 'Host is down' error; fault ExpiredToken; fails 1 'Host is down' dd if=/dev/zero of=a/1 bs=1 seek=99999 count=1 conv=notrunc
    fault; eventually 'cmp 1 a/1'
  )sh");
}

BOOST_AUTO_TEST_CASE(content_comes_from_a_peer_and_goes_to_one_that_has_no_bucket) {
  run(R"sh(
    start_proxy; node a 'cache_size = 2M'; for name in 1 2 3; do noise 6M | tee $name > a/$name; done; sync_all a
    same "$(cached a/1)" no; up b; pair a b; trlmdb wait b; for name in 1 2 3; do cmp $name b/$name; done
    down a; up a; sync_all a; fault ExpiredToken; cmp 1 a/1; trlmdb get a '' 2 | cmp 2
  )sh");
}

BOOST_AUTO_TEST_CASE(commands_and_readers_beside_the_mount_fetch_what_they_need) {
  run(R"sh(
    node a 'cache_size = 1M'; seq 100000 | tee one > a/f; seq 100001 > a/f; flush() { noise 4M > a/filler; sync_all a; }
    flush; same "$(cached a/f)" no; trlmdb diff a/f | grep -x +100001
    flush; cmp one <(trlmdb get a '' f --version "$(ls a/.versions/f | head -1)")
    flush; STORE=a.trlmdb up view ro; cmp view/f <(seq 100001); down view
    flush; trlmdb restore a/f --at "$(ls a/.versions/f | head -1)"; cmp one a/f
    node b; sync_all a b; down a b; sed 1s/1/x/ one | trlmdb put a.trlmdb '' f; sed '$s/1/y/' one | trlmdb put b.trlmdb '' f
    sync_all a b a; up a; flush; trlmdb resolve a/f --merge; same "$(sed -n '1p;$p' a/f | xargs)" 'x y00000'
  )sh");
}

BOOST_AUTO_TEST_CASE(backup_compact_and_remove_say_what_is_absent) {
  run(R"sh(
    node a 'cache_size = 1M'; noise 8M | tee f > a/f; sync_all a
    trlmdb backup a copy.trlmdb 2>&1 | grep 'not in the backup'; fails 1 'only in the bucket' trlmdb bucket remove a
    down a; trlmdb compact a.trlmdb 2>&1 | grep 'stays there'; up a; cmp f a/f
    up copy; trlmdb status copy | grep 'no longer has'; fails 1 'Host is down' cat copy/f
    fails 1 'earlier bucket' trlmdb bucket add copy s3://test/${PREFIX}2 --endpoint $S3; add copy; sync_all copy; cmp f copy/f
    sync_all a; trlmdb bucket remove a --force 2>&1 | grep 'cannot be read'; fails 1 'no bucket' trlmdb bucket check a
    down a; node a; sync_all a; same "$(cached a/f) $(status a .absent_bytes)" 'yes 0'
    trlmdb bucket remove a; same "$(objects leases) $(status a '.peers + .cluster.problems | length')" ' 0'; cmp f a/f; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(nothing_is_dropped_that_the_bucket_does_not_hold_soundly) {
  run(R"sh(
    start_proxy; node a; noise 6M | tee f > a/f; sync_all a; spoil "$(largest packs)"; down a
    node a 'cache_size = 1M'; sync_all a; same "$(cached a/f)" partly; grep 'was changed' a.log; cmp f a/f
    fault ExpiredToken; noise 6M > a/g; fails 1 expired trlmdb wait a --timeout 1s; same "$(cached a/g)" yes
    fault; trlmdb bucket check a --repair; node b; sync_all b; diff -r a b
  )sh");
}

BOOST_AUTO_TEST_CASE(saves_over_absent_content_are_kept_even_around_a_failed_fetch) {
  run(R"sh(
    start_proxy; node a 'cache_size = 1M'; printf '%0100000d' 0 > a/f; sync a/f; echo >> a/f; noise 3M | tee g > a/g; noise 4M > a/filler; sync_all a
    same "$(cached a/f)" no; printf '%0100000d\n' 1 > a/f; same "$(tail -c2 a/f)" 1
    write_at() { printf X | dd bs=1 seek=$1 conv=notrunc status=none; }
    exec 3<> a/g; write_at 100 >&3; fault ExpiredToken; fails 1 'Host is down' eval 'write_at 2000000 >&3'; fault; exec 3>&-
    write_at 100 1<> g; eventually 'cmp g a/g'
  )sh");
}

BOOST_AUTO_TEST_CASE(lost_content_is_named_until_a_node_has_it_again) {
  run(R"sh(
    node a 'cache_size = 1M'; noise 3M | tee f > a/f; sync_all a; pack=$(largest packs); noise 4M > a/filler; sync_all a; spoil $pack
    down a; up a; fails 2 'Input/output' cmp f a/f; cp f a/f; noise 4M > a/filler; sync_all a; cmp f a/f
    trlmdb bucket check a --repair; old=$(objects packs); noise 3M | tee g > a/g; sync_all a
    pack=$(objects packs | grep -vxF "$old"); noise 4M > a/filler; sync_all a; spoil $pack
    fails 1 '1 problem left' trlmdb bucket check a --repair; fails 1 'g: the bucket lacks' trlmdb bucket check a
    fails 1 'g cannot be read' trlmdb wait a --timeout 1s; trlmdb status a | grep 'lost content of g'
    node b; fails 1 'g cannot be read' trlmdb wait b --timeout 3s; cp g b/again; rm b/again; sync_all b a
    cmp g a/g; trlmdb bucket check a; same "$(status a '.cluster.problems | length')" 0
  )sh");
}

BOOST_AUTO_TEST_CASE(a_peer_is_told_of_an_outage_and_not_of_damage) {
  run(R"sh(
    start_proxy; node a 'cache_size = 1M'; noise 4M | tee f > a/f; sync_all a; fault ExpiredToken; up b; pair a b
    eventually 'trlmdb status b | grep "only in a bucket"'; fault; trlmdb wait b; cmp f b/f
  )sh");
}

BOOST_AUTO_TEST_CASE(pins_neither_stop_the_cache_from_shrinking_nor_fill_the_store) {
  run(R"sh(
    OPTIONS=max_size=40M node a 'cache_size = 4M'; mkdir a/p; noise 1M > a/p/0; for i in {1..20}; do cp a/p/0 a/p/$i; done; trlmdb pin a/p
    noise 16M | tee f > a/f; sync_all a; below "$(status a .used_bytes)" $((8 << 20))
    node b; sync_all b; noise 40M > b/p/large; sync_all b; trlmdb wait a --timeout 1ms || true
    eventually 'bucket_of a .last_error | grep "p/large: the store has no room"'; cmp f a/f; echo x > a/small; eventually '[[ $(bucket_of a .behind) == 0 ]]'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_version_is_restored_from_a_backup_that_has_it_only_in_the_bucket) {
  run(R"sh(
    node a 'cache_size = 1M'; noise 3M | tee f > a/f; noise 3M > a/filler; sync_all a; trlmdb backup a copy
    echo x > a/f; trlmdb prune a --keep-last 1; trlmdb restore a/f --from copy; cmp f a/f; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
