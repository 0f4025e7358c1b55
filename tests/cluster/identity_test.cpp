#include "tests/support/sandbox.hpp"

// A file is the same file on every node, for programs that have it open, locked or watched.
namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(identity_test, Sandbox)

BOOST_AUTO_TEST_CASE(shells_writers_and_inode_numbers_follow_remote_renames) {
  run(R"sh(
    two_nodes; mkdir -p a/old/sub; echo one > a/old/sub/log; echo draft > a/old/note; trlmdb wait a
    inodes() { stat -c %i "$SANDBOX/$1"/{,sub/$2} | xargs; }; before=$(inodes a/old log); same "$(inodes b/old log)" "$before"
    exec 3>> b/old/sub/log 4<> b/old/note; echo two >&3; echo DRAFT >&4; cd b/old/sub
    mv "$SANDBOX"/a/old/sub/{log,log.1}; mv "$SANDBOX"/a/{old,new}; trlmdb wait "$SANDBOX/a"; trlmdb wait "$SANDBOX/b"
    echo three >&3; exec 3>&- 4>&-; echo x > made; same "$(ls | xargs)" 'log.1 made'
    eventually '[[ $(/bin/pwd -P) == $SANDBOX/b/new/sub ]]'; cd "$SANDBOX"
    holds a/new/sub/log.1 $'one\ntwo\nthree'; holds a/new/note DRAFT
    same "$(inodes a/new log.1), $(inodes b/new log.1), $(ls a)$(trlmdb conflicts a)" "$before, $before, new"
  )sh");
}

BOOST_AUTO_TEST_CASE(a_reader_keeps_its_version_and_its_lock_and_only_then_the_number_differs) {
  run(R"sh(
    two_nodes; echo 1 > a/f; trlmdb wait b; inode=$(stat -c %i b/f); cat b/f
    echo longer > a/f; trlmdb wait b; same "$(stat -c %i b/f) $(<b/f)" "$inode longer"
    exec 3< b/f; flock -n 3; echo 3 > a/f; trlmdb wait b
    [[ $(stat -c %i b/f) != "$inode" ]]; same "$(cat <&3) $(<b/f)" 'longer 3'
    fails 1 '^$' flock -n b/f true; fails 124 '^$' timeout 0.2 flock b/f true
    flock b/f touch served 3<&- & sleep 0.1; [[ ! -e served ]]; exec 3<&-; wait $!
    eventually "[[ \$(stat -c %i b/f) == $inode ]]"
  )sh");
}

BOOST_AUTO_TEST_CASE(a_bind_mounted_file_follows_edits, NEEDS_ROOT) {
  run(R"sh(
    two_nodes; echo 1 > a/f; trlmdb wait b; touch inside; mount --bind b/f inside
    echo 22 > a/f; trlmdb wait b; same "$(<inside)" 22
    exec 3< inside; echo 333 > a/f; trlmdb wait b; same "$(<b/f) $(cat <&3)" '333 22'; exec 3<&-
    holds inside 333; echo 4 > inside; holds a/f 4; holds b/f 4; umount inside
  )sh");
}

BOOST_AUTO_TEST_CASE(nodes_that_append_to_one_log_keep_every_line_once_and_in_order) {
  run(R"sh(
    two_nodes; lines() { for i in {1..150}; do if [[ $2 ]]; then echo $1$i; else echo $1$i >> $1/log; fi; sleep 0.01; done; }
    writers=(); for node in a b; do lines $node '' & writers+=($!); lines $node held >> $node/held & writers+=($!); done
    wait "${writers[@]}"; eventually 'trlmdb wait a; cmp a/log b/log && cmp a/held b/held && (($(cat a/log a/held | wc -l) >= 600))'
    for file in log held; do for node in a b; do same "$(grep $node a/$file | xargs)" "$(echo "$node"{1..150})"; done; done
    same "$(trlmdb conflicts a)" ''
    exec 3>> a/log 4< a/log; echo new > b/log; trlmdb wait a; echo 1 >&3; echo 2 >> a/log; echo 3 >&3; exec 3>&- 4<&-
    eventually '[[ $(sort b/log | xargs) == "1 2 3 new" ]]'
  )sh");
}

BOOST_AUTO_TEST_CASE(hard_links_replicate_and_sockets_do_not) {
  run(R"sh(
    two_nodes; mkdir a/d; echo 1 > a/f; ln a/f a/d/g; trlmdb wait b; same "$(stat -c '%h %i' b/f b/d/g | uniq)" "2 $(stat -c %i a/f)"
    echo 2 > b/d/g; chmod 600 b/f; trlmdb wait a; same "$(cat a/f) $(stat -c %a a/d/g) $(history_of a/d/g)" '2 600 1 2'
    exec 3>> a/f; rm a/f; echo 3 >&3; exec 3>&-; holds b/d/g $'2\n3'; same "$(stat -c %h a/d/g b/d/g | xargs)" '1 1'
    perl -e 'link "a/d/g", "a/d/$_" or die $! for 2..1000'; fails 1 'Too many links' ln a/d/g a/more
    echo 4 | trlmdb put a d 7; holds b/d/1000 4; trlmdb check b

    perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); bind(S, pack_sockaddr_un("a/s.new")) and listen(S, 1) or die $!;
      link "a/s.new", "a/s" and unlink "a/s.new" and system("trlmdb wait a; ls a b > listed") == 0 or die $!;
      socket(C, AF_UNIX, SOCK_STREAM, 0); connect(C, pack_sockaddr_un("a/s")) or die $!'
    same "$(xargs < listed)" 'a: d s b: d'; mv a/s a/d/; fails 1 'not empty' rmdir a/d; rm -r a/d
  )sh");
}

BOOST_AUTO_TEST_CASE(inotify_reports_changes_from_elsewhere_unless_it_is_off) {
  run(R"sh(
    two_nodes; mkdir a/d; echo 0 > a/d/watched; trlmdb wait b
    watch() { inotifywait -m -e create,close_write,attrib,delete,delete_self --format '%e:%f' "$@" > heard 2> ready & eventually 'grep -q established ready'; }
    hears() { eventually "grep -qx $1 heard"; }
    watch b/d b/d/watched
    echo 1 > a/d/f; hears CREATE:f; hears CLOSE_WRITE,CLOSE:f; chmod 600 a/d/f; hears ATTRIB:f
    mv a/d/f a/d/g; hears DELETE:f; hears CREATE:g; mkdir a/d/s; hears CREATE,ISDIR:s; rmdir a/d/s; hears DELETE,ISDIR:s
    echo 1 | trlmdb put b d new/key; hears CREATE,ISDIR:new; echo 2 > a/d/watched; hears CLOSE_WRITE,CLOSE:
    rm a/d/watched; hears DELETE_SELF:; kill $!; wait $! || true
    trlmdb wait b; same "$(ls b/d | xargs) $(history_of b/d/g) $(trlmdb log b --json | jq -r .node | grep -c b)" 'g new 1 1'

    down b; up b noinotify; rm ready; watch b/d; echo 1 > a/d/quiet; trlmdb wait b; sleep 0.2; touch b/d/own; hears CREATE:own
    kill $!; same "$(grep -c quiet heard || true)" 0
  )sh");
}

BOOST_AUTO_TEST_CASE(the_helper_for_inotify_holds_up_neither_umount_nor_a_kill) {
  run(R"sh(
    two_nodes; mkdir a/d; trlmdb wait b
    while [[ ! -e enough ]]; do echo x > a/d/$((RANDOM % 50)); rm -f a/d/$((RANDOM % 50)); sleep 0.002; done &
    for end in crash down crash down crash; do
      ls b/d > /dev/null; eventually "pgrep -P $(<b.pid) -x trlmdb-inotify"; helper=$(pgrep -P "$(<b.pid)"); sleep 0.2
      $end b; eventually "has_ended $helper"; up b
    done
    touch enough; wait $!
  )sh");
}

BOOST_AUTO_TEST_CASE(one_owner_can_be_shown_for_all_files, NEEDS_ROOT) {
  run(R"sh(
    up a allow_other; install -d -o 1000 -g 1000 -m 700 a/home; install -o 1000 -g 1000 -m 600 /dev/null a/home/key; down a
    up a allow_other,uid=65534,gid=65534; as_nobody sh -c 'echo 1 > a/home/key; sed -i s/1/2/ a/home/key; chown 65534 a/home/key'
    same "$(stat -c %u:%g a/home/key)" 65534:65534; down a; up a; same "$(stat -c %u:%g a/home/key) $(<a/home/key)" '1000:1000 2'
    fails 1 'uid must be a number' mount.trlmdb b -o uid=me
  )sh");
}

BOOST_AUTO_TEST_CASE(commands_know_of_renames_and_announce_conflicts) {
  run(R"sh(
    up a; up b; mkdir -p a/t/old; echo 1 > a/t/old/f; echo 2 > a/t/old/f; echo g > a/t/old/g; trlmdb snapshot create a before
    mv a/t/old/f a/t/old/h; mv a/t/old a/t/new; echo 3 > a/t/new/h.tmp; mv a/t/new/h.tmp a/t/new/h
    same "$(trlmdb log a/t/new/h --follow --json | jq -r .path | xargs)" 't/new/h t/new/h t/old/h t/old/f t/old/f'
    same "$(trlmdb diff a/t before | sort | xargs)" 'changed t/new/h renamed t/old/ -> t/new/ renamed t/old/f -> t/new/h'
    same "$(trlmdb diff a/t before --json | jq -r 'select(.type == "folder") | "\(.change) \(.renamed_from // .renamed_to)"' | xargs)" 'added t/old removed t/new'
    inode=$(stat -c %i a/t/new/g); trlmdb restore a/t/old --at before; same "$(ls a/t) $(cat a/t/old/* | xargs) $(stat -c %i a/t/old/g)" "old 2 g $inode"
    mv a/t/old a/t/again; trlmdb restore a/t/again --at before; same "$(ls a/t)" old

    echo real > a/rc; echo stale > b/rc; touch -d 2015-01-01 b/rc; pair a b; trlmdb wait b 2> said; grep -q '1 conflict' said; trlmdb wait a
    same "$(<b/rc) $(trlmdb conflicts b --json | jq -r .kind)" 'real unrelated'; grep -q 'warning.*conflict: rc' a.log b.log
    eventually '{ timeout 1 trlmdb watch b/rc --since 0 --json || true; } | jq -es "any(.conflict)"'
  )sh");
}

BOOST_AUTO_TEST_CASE(readers_that_race_remote_rewrites_get_whole_versions) {
  run(R"sh(
    two_nodes; printf '9 %09d' 0 > a/f; trlmdb wait b
    reader() { perl -e 'until (-e "enough") { open F, "b/f" or die $!; $_ = join "", <F>; /^(\d+) (0+)\z/ && length $2 == $1 or die "torn" }'; }
    reader & first=$!; reader & second=$!
    perl -e 'for (1..800) { $n = 1 + int rand 30000; open F, ">", "a/f"; print F "$n ", 0 x $n; close F; select undef, undef, undef, 0.003 }'
    touch enough; wait $first; wait $second
  )sh");
}

BOOST_AUTO_TEST_CASE(a_save_from_an_older_version_is_listed_and_never_replaces_a_new_file) {
  run(R"sh(
    two_nodes; echo base > a/f; echo old > a/log; exec 3<> a/f 4>> a/log; trlmdb wait a
    echo theirs > b/f; rm b/log; trlmdb wait a; echo mine > a/f; sleep 2.1; echo new > a/log
    echo stale >&3; echo late >&4; exec 3>&- 4>&-
    eventually '[[ $(trlmdb conflicts b --json | jq -r .path | xargs) == "f log" ]]'; trlmdb wait b; same "$(<a/log) $(<b/log)" 'new new'
  )sh");
}

BOOST_AUTO_TEST_CASE(three_nodes_that_do_anything_while_cut_off_end_with_equal_trees, NEEDS_ROOT) {
  run(R"sh(
    unshare -n sleep 600 & host=$!; eventually "[[ \$(readlink /proc/$host/ns/net) != \$(readlink /proc/self/ns/net) ]]"
    inside() { nsenter -n -t $host "$@"; }; inside ip link set lo up
    for node in a b c; do LAUNCHER="nsenter -n -t $host" up $node; done
    for node in b c; do inside trlmdb join $node "$(inside trlmdb invite a --address 127.0.0.1:7440 --name a)" --name $node; done
    stress() {
      perl -e 'chdir shift; srand shift; sub any { join "/", map { int rand 3 } 0 .. rand 3 }
        for (1..400) { ($p, $q, $n) = (any, any, int rand 9);
          $n < 2 ? mkdir $p : $n < 4 ? rename $p, $q : $n == 4 ? link $p, $q : $n == 5 ? unlink $p || rmdir $p : $n == 6 ? chmod 0700 + rand 64, $p
            : open(F, $n == 7 ? ">" : ">>", $p) && print(F "$_\n") && close F }' "$1" "$2"
    }
    for round in 1 2 3 4; do
      echo "seed $round"; ((round % 2)) || inside ip link set lo down
      workers=(); for node in 1:a 2:b 3:c; do stress ${node#*:} $round${node%:*} & workers+=($!); done
      wait "${workers[@]}"; inside ip link set lo up; sleep 0.3
    done
    tree() { (cd "$1" && find . -mindepth 1 -printf '%p %y %m\n' -type f -exec cksum {} + | sort); }
    eventually 'trlmdb wait a --all && [[ $(tree a) == "$(tree b)" && $(tree a) == "$(tree c)" ]]' 170
    for node in a b c; do trlmdb check $node; done; same "$(grep -h '\[error' ./*.log || true)" ''; kill $host
  )sh");
}

BOOST_AUTO_TEST_CASE(a_log_that_two_nodes_begin_stays_private_and_is_one_file) {
  run(R"sh(
    up a; up b put_interval=0; (umask 077; echo a1 >> a/log); exec 3>> b/log; echo b1 >&3; pair a b 3>&-
    eventually '(($(wc -l < a/log) == 2))'; mv a/log a/log.1; trlmdb wait b; echo b2 >&3; exec 3>&-
    eventually '[[ $(sort a/log.1 | xargs) == "a1 b1 b2" ]]'; same "$(ls a) $(stat -c %a a/log.1)" 'log.1 600'
  )sh");
}

BOOST_AUTO_TEST_CASE(restore_and_resolve_change_no_more_than_they_are_asked_to) {
  run(R"sh(
    up a; up b; mkdir -p a/p/d a/q; echo 1 > a/p/d/f; trlmdb snapshot create a before; mv a/p/d a/q/; echo 2 > a/q/d/f
    trlmdb restore a/p/d/f --at before; same "$(cat a/{p,q}/d/f | xargs)$(trlmdb conflicts a)" '1 2'
    rm -r a/p/d; trlmdb restore a/p --at before; same "$(cat a/{p,q}/d/f | xargs)" '1 2'
    echo lost > a/f; echo wins > b/f; chmod 600 b/f; pair a b; trlmdb wait a
    trlmdb resolve a/f --keep "$(trlmdb conflicts a --json | jq -r '.versions[1].version')"; same "$(<a/f) $(stat -c %a a/f)" 'lost 600'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
