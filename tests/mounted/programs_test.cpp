#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(programs_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_tree_is_copied_whole_by_cp_rsync_tar_and_install) {
  run(R"sh(
    up a; mkdir a/t
    cp -a /usr/include/linux "$SOURCE/engine" a/t/
    diff -r --no-dereference /usr/include/linux a/t/linux
    rsync -a "$SOURCE/engine" "$SOURCE/docs" a/r
    tar -C "$SOURCE" -cf tree.tar fs; tar -C a -xpf tree.tar
    install -D -m 750 /bin/sh a/bin/sh; a/bin/sh -c true
    down a; up a
    same "$(rsync -ai "$SOURCE/engine" "$SOURCE/docs" a/r)" ''
    tar -C a -df tree.tar --no-same-owner 2>&1 | { ! grep -v 'id differs'; }
    same "$(trlmdb check a --json | jq .ok)" true
  )sh");
}

BOOST_AUTO_TEST_CASE(git_clones_commits_and_collects) {
  run(R"sh(
    up a; export GIT_{AUTHOR,COMMITTER}_{NAME,EMAIL}=test
    git init -q origin; cp -r "$SOURCE/engine" origin; git -C origin add .; git -C origin commit -qm first
    git clone -q origin a/repo; cd a/repo
    git mv engine moved; echo x >> moved/store/store.cpp; git commit -qam second
    git gc -q --aggressive --prune=now; git fsck --full
    cd ../..; down a; up a
    git -C a/repo fsck --full; same "$(git -C a/repo status --porcelain)" ''
  )sh");
}

BOOST_AUTO_TEST_CASE(vim_and_make) {
  run(R"sh(
    up a; cd a; echo old > f
    vim.tiny -Nes -u NONE -c 'set writebackup backupcopy=no' -c 's/old/new/' -c wq f
    same "$(history_of f | sed 's/ - / /')" 'old new'
    echo 'int main(void) { return 0; }' > p.c
    make -s p; ./p; make -q p
    touch p.c; fails 1 '' make -q p
  )sh");
}

BOOST_AUTO_TEST_CASE(sqlite_works_in_both_journal_modes_with_two_writers) {
  run(R"sh(
    up a
    for mode in delete wal; do
      sqlite3 a/$mode.db "pragma journal_mode=$mode; create table t(v)"
      for writer in 1 2; do
        for i in {1..20}; do echo 'insert into t values (randomblob(9000));'; done | sqlite3 -cmd '.timeout 60000' a/$mode.db &
      done
      wait -n; wait -n
    done
    down a; up a
    for mode in delete wal; do same "$(sqlite3 a/$mode.db 'pragma integrity_check; select count(*) from t' | xargs)" 'ok 40'; done
  )sh");
}

BOOST_AUTO_TEST_CASE(fio_verifies_random_writes_also_after_a_remount) {
  run(R"sh(
    job() { fio --directory=a --size=24M --verify=crc32c --verify_fatal=1 --rw=randwrite --bs=8k --output=/dev/null "$@" \
      --name=plain --ioengine=psync --name=mapped --ioengine=mmap --name=direct --ioengine=psync --direct=1; }
    up a; job; down a; up a; job --verify_only
  )sh");
}

BOOST_AUTO_TEST_CASE(parallel_appends_and_hundreds_of_readers) {
  run(R"sh(
    up a
    for writer in {1..8}; do (for i in {1..100}; do echo "$writer $i" >> a/log; done) & done; wait
    noise 300K > data; cp data a/data; down a; up a
    same "$(sort -u a/log | wc -l)" 800
    seq 300 | xargs -P 300 -I{} sh -c 'dd if=a/data iflag=direct bs=64k status=none | cmp - data'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
