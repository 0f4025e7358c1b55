#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(time_travel_test, Sandbox)

BOOST_AUTO_TEST_CASE(the_whole_tree_shows_as_it_was) {
  run(R"sh(
    up a; mkdir -p a/t/{d,empty}; echo old > a/t/d/f; chmod 640 a/t/d/f; ln -s d/f a/t/link; noise 200K > a/t/large
    cp -a a/t expected; trlmdb snapshot create a before
    when=$(date +%Y-%m-%dT%H:%M:%S.%NZ) seconds=$(date +%s.%N) spaced=$(TZ=EST5 date '+%F %T.%N%:z')
    chmod 600 a/t/d/f; echo new > a/t/d/f; rm -r a/t/{empty,link,large}; echo later > a/t/later
    STORE=a.trlmdb up past at=before
    for view in a/.at/before "a/.at/$when" "a/.at/@$seconds" "a/.at/$spaced" past; do
      diff -r --no-dereference expected "$view/t"
      same "$(stat -c %a "$view/t/d/f") $(grep -rlx old "$view" | wc -l)" '640 1'
    done
    cp -a a/.at/before/t copy; same "$(rsync -ain --omit-dir-times expected/ copy)" ''
    same "$(ls a/.at) $(ls a/.at/1h-ago)" 'before '
    fails 1 'Read-only' touch past/new
    fails 1 'read-only' trlmdb del past t later
    fails 2 'No such file' ls a/.at/whenever; grep -q 'ISO 8601' a.log
    fails 32 'ISO 8601' mount.trlmdb a.trlmdb x -o at=whenever
    trlmdb snapshot delete a before; [[ ! -e a/.at/before ]]
  )sh");
}

BOOST_AUTO_TEST_CASE(restore_is_one_transaction_and_can_be_undone) {
  run(R"sh(
    up a; mkdir -p a/t/d/empty; echo one > a/t/d/f; noise 4M > a/t/d/large; chmod 700 a/t/d
    cp -a a/t first; trlmdb snapshot create a first
    rm -r a/t/d/{large,empty}; echo two > a/t/d/f; echo extra > a/t/extra; cp -a a/t second
    same "$(trlmdb restore a --at first --dry-run | xargs)" 'added t/d/empty/ changed t/d/f added t/d/large removed t/extra'
    diff -r second a/t; size=$(status a .used_bytes)
    undo=$(trlmdb restore a --at first | grep -o '[^ ]*$')
    diff -r first a/t; below $(($(status a .used_bytes) - size)) 100000
    same "$(trlmdb log a -n 3 --json | jq -r .time | sort -u | wc -l)" 1
    trlmdb restore a --at "$undo"; diff -r second a/t
    trlmdb restore a/t/d/f; same "$(<a/t/d/f)" one
    fails 2 "--at WHEN" trlmdb restore a/t/d
    trlmdb restore a --at first --json | head -1; diff -r first a/t
  )sh");
}

BOOST_AUTO_TEST_CASE(restoring_a_deleted_folder_undoes_the_rm_r) {
  run(R"sh(
    up a; mkdir -p a/t/d/{sub,empty}; touch a/t/d/{1..20} a/t/d/sub/f a/t/d/old
    rm a/t/d/old; echo last > a/t/d/last; chmod 750 a/t/d/sub; cp -a a/t/d expected
    rm -r a/t/d; trlmdb restore a/t/d
    same "$(rsync -ain --delete --omit-dir-times expected/ a/t/d)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(log_and_diff_work_mounted_and_unmounted) {
  run(R"sh(
    up a; mkdir a/t; printf 'a\nb\n' > a/t/f; cp a/t/f patched; printf '\0' > a/t/binary; trlmdb snapshot create a s
    printf 'a\nc\n' > a/t/f; printf '\0\0' > a/t/binary; echo x > a/t/$'odd\e\xff'
    for state in mounted unmounted; do
      same "$(trlmdb log a/t --json | jq -r '"\(.path) \(.size)"' | head -3 | xargs -d '\n')" 't/odd\x1b\xff 2 t/binary 2 t/f 4'
      same "$(trlmdb log a.trlmdb/t/f | wc -l)" 2
      same "$(trlmdb diff a/t/f | tail -2 | xargs)" '-b +c'
      trlmdb diff a/t/binary | grep -q 'Binary file t/binary differs: 1 byte before, 2 bytes after'
      same "$(trlmdb diff a/t s --json | jq -r .change | xargs)" 'changed changed added'
      same "$(trlmdb diff a/t s s)" ''
      [[ $state == unmounted ]] || down a
    done
    trlmdb diff a/t/f s | patch -s patched; same "$(xargs < patched)" 'a c'
    script -qec 'trlmdb diff a/t/f' /dev/null | grep -q $'\e\\[32m+c'
    fails 2 ambiguous trlmdb diff a/t/f 01/02/2026
  )sh");
}

BOOST_AUTO_TEST_CASE(a_pruned_moment_is_refused_by_every_way_to_it) {
  run(R"sh(
    up a; mkdir a/d; echo 1 > a/d/f; echo kept > a/d/g; trlmdb snapshot create a s
    echo 2 > a/d/f; sync a/d/f; when=@$EPOCHREALTIME; echo 3 > a/d/f; rm a/d/g
    trlmdb prune a --keep-last 1; STORE=a.trlmdb up old at=$when
    same "$(ls -f a/.at/$when/d | sort | xargs)" '. .. f g'
    fails 1 'No data available' cat a/.at/$when/d/f
    fails 1 'No data available' cat old/d/f
    fails 1 'has been pruned' trlmdb get a d f --at $when
    fails 1 'pruned +d/f' trlmdb diff a/d $when
    fails 1 'pruned +d/f' trlmdb restore a/d --at $when --dry-run
    fails 1 'pruned +d/f' trlmdb restore a/d --at $when; same "$(ls a/d)" f
    fails 1 'pruned +d/f' trlmdb restore a/d/f
    trlmdb restore a/d --at $when --partial; same "$(cat a/d/f a/d/g a/.at/s/d/f | xargs)" '3 kept 1'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_pruned_chmod_is_a_gap_too_and_no_mode_is_made_up) {
  run(R"sh(
    up a; echo secret > a/f; chmod 600 a/f; when=@$EPOCHREALTIME; chmod 400 a/f
    trlmdb prune a --keep-last 2; same "$(stat -c %a a/.at/$when/f)" 600
    trlmdb prune a --keep-last 1; fails 1 'pruned +f' trlmdb restore a --at $when
    fails 1 'No data available' stat a/.at/$when/f; same "$(trlmdb get a '' f --at $when)" secret
    echo 2 > a/f; trlmdb prune a --keep-last 1; fails 1 'pruned +f' trlmdb diff a/f
  )sh");
}

BOOST_AUTO_TEST_CASE(a_node_that_joins_after_a_prune_knows_where_the_gaps_are_until_a_peer_fills_them) {
  run(R"sh(
    up a; early=@$EPOCHREALTIME; mkdir -m 700 a/d; mkdir a/gone; echo 1 | tee a/d/f a/gone/f | trlmdb put a table k
    when=@$EPOCHREALTIME; mv a/d/f a/f; rmdir a/d; mkdir -m 700 a/d; echo 2 | trlmdb put a table k; rm -r a/gone
    trlmdb backup a c.trlmdb; trlmdb prune a --keep-last 1; up b; pair a b; trlmdb wait b
    same "$(ls -f b/.at/$early | wc -l)" 2
    for path in d d/f table/k gone; do fails 1 'No data available' stat b/.at/$when/$path; done
    fails 1 'pruned +gone/f' trlmdb restore b/gone
    trlmdb restore b/d --at $when --partial; same "$(stat -c %a b/d)" 700
    up c; pair c b 127.0.0.1:$PORT2; trlmdb wait b; same "$(cat b/.at/$when/{d/f,table/k} | xargs)" '1 1'
  )sh");
}

BOOST_AUTO_TEST_CASE(a_file_keeps_its_name_beside_a_folder_that_only_may_have_been_there) {
  run(R"sh(
    up a; mkdir a/z; echo 1 > a/z/f; rm -r a/z; echo file > a/z; sync a/z; when=@$EPOCHREALTIME
    rm a/z; mkdir a/z; echo 2 > a/z/f; echo 3 > a/z/f; trlmdb prune a/z/f --keep-last 1
    same "$(ls a/.at/$when) $(cat a/.at/$when/z)" 'z file'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
