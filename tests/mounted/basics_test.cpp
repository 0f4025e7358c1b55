#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(basics_test, Sandbox)

BOOST_AUTO_TEST_CASE(the_first_minute) {
  run(R"sh(
    same "$(mount.trlmdb notes 2>&1 | grep -c created)" 2
    same "$(stat -c %a notes.trlmdb)" 700
    same "$(findmnt -no FSTYPE,SOURCE notes)" "fuse.trlmdb $SANDBOX/notes.trlmdb"
    mkdir notes/config
    echo one > notes/config/motd; echo two > notes/config/motd; rm notes/config/motd
    same "$(history_of notes/config/motd)" 'one two -'
    ls notes/config/.versions/motd | grep -qE '^[0-9]{8}T[0-9]{6}\.[0-9]{10}Z-[0-9a-f]{8}-[0-9a-f]{8}\.deleted$'
    trlmdb restore notes/config/motd
    same "$(<notes/config/motd)" two
  )sh");
}

BOOST_AUTO_TEST_CASE(one_save_is_one_version) {
  run(R"sh(
    up a; cd a
    echo bash > f
    sh -c 'echo dash > f'
    { /bin/echo -n two; /bin/echo parts; } > f
    cat f; : >> f; : <> f
    chmod 600 f; touch f; setfattr -n user.k -v v f
    echo more >> f
    : > f
    same "$(history_of f)" $'bash dash twoparts twoparts\nmore '
    same "$(stat -c %a f)" 600
  )sh");
}

BOOST_AUTO_TEST_CASE(history_follows_the_path_and_is_the_same_by_every_way) {
  run(R"sh(
    up a; mkdir -p a/t/d; cd a
    echo old > t/d/f; sed -i s/old/new/ t/d/f; mv t/d/f t/g
    same "$(history_of t/d/f) / $(history_of t/g)" 'old new - / new'
    same "$(ls .versions/t/d/f)" "$(ls t/d/.versions/f)"
    same "$(ls t/.versions/d/f)" "$(ls t/d/.versions/f)"
    version=$(getfattr --only-values -n user.trlmdb.version t/g)
    same "$(date -r t/.versions/g/$version +%Y%m%dT%H%M%S.%N)" "${version:0:25}"
    same "$(getfattr --only-values -n user.trlmdb.node t/g)$(getfattr -d t/g)" "$(uname -n)"
  )sh");
}

BOOST_AUTO_TEST_CASE(history_is_never_listed_and_never_writable) {
  run(R"sh(
    up a; mkdir a/t; cd a; echo x > t/f
    same "$(find . | sort | xargs)" '. ./t ./t/f'
    for change in 'touch t/.versions/new' 'mkdir .at/new' 'rm -f t/.versions/f/2*' 'mv t/f t/.versions/g' \
        'mv t/.versions t/v' 'rmdir .at' 'chmod 700 .trlmdb' 'touch .at/0s-ago/t/new' 'ln t/f t/.versions/g'; do
      fails 1 'Read-only file system|not permitted' sh -c "$change"
    done
    rm -r t; same "$(ls -A)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(folders_attributes_and_inode_numbers_survive_renames_and_remounts) {
  run(R"sh(
    up a; mkdir -p a/t/d/empty a/u
    echo x > a/t/d/f; ln -s f a/t/d/link; mkfifo a/t/d/fifo
    chmod 741 a/t/d/f; setfattr -n user.k -v v a/t/d/f; touch -h -d '1960-01-02 03:04:05.123456789' a/t/d/{f,link,}
    describe() { (cd "$1"; find . -printf '%p %y %m %i %T@ %l\n' | sort; getfattr -d f); }
    before=$(describe a/t/d)
    mv a/t/d a/u/e
    same "$(describe a/u/e)" "$before"
    down a; up a
    same "$(describe a/u/e)$(ls a/t)" "$before"
    inode=$(stat -c %i a/u/e/f); echo edited > a/u/e/f; mv a/u/e/f a/g; down a; up a
    same "$(stat -c %i a/g)" "$inode"
  )sh");
}

BOOST_AUTO_TEST_CASE(ctime_is_the_same_before_and_after_the_save) {
  run(R"sh(
    up a; exec 3> a/f; echo x >&3; before=$(stat -c %z a/f); exec 3>&-
    down a; up a
    same "$(stat -c %z a/f)" "$before"
  )sh");
}

BOOST_AUTO_TEST_CASE(a_folder_that_keys_imply_is_a_folder_like_any_other) {
  run(R"sh(
    up a
    echo x | trlmdb put a t i/x; mv a/t/i a/t/j; echo y | trlmdb put a t i/y
    [[ $(stat -c %i a/t/i) != $(stat -c %i a/t/j) ]]
    rm a/t/i/y; [[ -d a/t/i ]]
    rm -r a/t; same "$(ls a)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(every_key_of_the_originals_store_can_be_read_written_and_removed) {
  run(R"sh(
    mkdir a.trlmdb; cat "$SOURCE/tests/fixtures/original-store/data.mdb" > a.trlmdb/data.mdb
    up a
    same "$(history_of a/config/motd)" 'one two three'
    same "$(find a/odd -type f | wc -l)" 12
    ls a/loose a/%key%a%2Fb/k a/odd/{%key%,%key%..,%key%nul%00inside,%file%both,both/child,100%,$'caf\xe9'}
    find a/odd -type f -exec sh -c 'echo rewritten > "$0"' {} \;
    while read -r key; do same "$(trlmdb get -e a odd "$key")" rewritten; done < <(trlmdb ls a odd)
    rm -r a/odd/both; eventually '[[ -f a/odd/both ]]'
    rm -r a/odd; same "$(trlmdb ls a odd)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(names_and_keys_stop_at_their_limits) {
  run(R"sh(
    up a; mkdir a/t; cd a/t
    name=$(printf 'n%.0s' {1..255})
    fails 1 'too long' touch "${name}x"
    for i in {1..15}; do mkdir "$name"; cd "$name"; done
    echo fits > "$name"
    mkdir d; cd d; fails 1 'too long' touch "$name"
    fails 1 'too long' mv "$SANDBOX/a/t" "$SANDBOX/a/longer"
    same "$(cat "../$name")" fits
    fails 1 'too large' truncate -s 1025G f
    fails 1 'Invalid argument' touch %key%plain
  )sh");
}

BOOST_AUTO_TEST_CASE(a_file_that_stays_open_is_put_after_its_interval) {
  run(R"sh(
    up a put_interval=300ms; up b; up c put_interval=0
    exec 3> a/f 4>> b/log 5>> c/log
    echo x >&3; echo y >&4; echo z >&5
    eventually '[[ $(trlmdb get a "" f) == x && $(trlmdb get b "" log) == y ]]'
    fails 1 'no key' trlmdb get c '' log
  )sh");
}

BOOST_AUTO_TEST_CASE(df_du_status_and_metrics) {
  run(R"sh(
    up a max_size=64M; noise 1M > a/f; truncate -s 1G a/sparse; sync a/f
    same "$(df --output=size -k a | tail -1 | xargs) $(du -k a/f a/sparse | cut -f1 | xargs)" '65536 1024 0'
    same "$(jq .files a/.trlmdb/status)" 2
    grep -qx 'trlmdb_files 2' a/.trlmdb/metrics
  )sh");
}

BOOST_AUTO_TEST_CASE(the_tests_own_comparison_fails_when_its_command_does) {
  run(R"sh(
    echo '. "$SOURCE/tests/support/prelude.sh"; same "$(cat missing)" ""' > script
    fails 1 'a command failed' bash script
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
