#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(upkeep_test, Sandbox)

BOOST_AUTO_TEST_CASE(prune_spares_open_files_and_compact_returns_the_space) {
  run(R"sh(
    up a; noise 4M > first; cp first a/f; exec 3< "$(echo a/.versions/f/*)"
    for i in 1 2 3; do noise 4M > a/f; done
    same "$(trlmdb prune a --keep-last 1 --dry-run | wc -l) $(count a/.versions/f)" '4 4'
    same "$(trlmdb prune a/f --keep-last 1 --json | jq .versions)" 2
    cmp first - <&3; exec 3<&-
    same "$(trlmdb prune a --older-than 0 --json | jq .versions) $(status a .history_bytes)" '1 0'
    fails 1 'unmounted' trlmdb compact a
    down a; trlmdb compact a; below "$(du -sk --apparent-size a.trlmdb | cut -f1)" 5000; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(background_pruning_runs_beside_writes_that_reuse_its_chunks) {
  run(R"sh(
    mkdir a.trlmdb; printf 'keep_last = 1\nvacuum_interval = 10ms\n' > a.trlmdb/trlmdb.conf
    up a; noise 1500K > 0; noise 300K > 1; noise 1500K > 2
    for i in {1..90}; do cp $((i % 3)) a/f; dd if=a/f iflag=direct bs=1M status=none | cmp - $((i % 3)); done
    eventually '[[ $(count a/.versions/f) == 1 ]]'
    below "$(status a .size)" 30000000; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_backup_of_a_busy_store_mounts_and_restores) {
  run(R"sh(
    up a; trlmdb invite a --address 127.0.0.1:$PORT1
    marked_noise IN-THE-LARGE-ONE > large; mkdir a/t; cp large a/t/large
    (while :; do date > a/busy; done) & writer=$!
    trlmdb backup a copy; kill $writer
    fails 1 'exists already' trlmdb backup a copy
    trlmdb check copy; STORE=copy up c; cmp large c/t/large; down c
    rm -r a/t; trlmdb prune a --keep-last 1
    trlmdb restore a/t --from copy; cmp large a/t/large
    for mend in 'restore a/t --from copy' 'check a --repair --from copy'; do
      down a; damage a.trlmdb IN-THE-LARGE-ONE
      fails 1 't/large .*: its content is damaged' trlmdb check a
      trlmdb $mend; up a; cmp large a/t/large
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_backup_can_go_onto_an_empty_disk, NEEDS_ROOT) {
  run(R"sh(
    echo x | trlmdb put a.trlmdb t k; mkdir disk; mount -t tmpfs none disk
    trlmdb backup a disk; same "$(trlmdb get disk t k)" x
  )sh");
}

BOOST_AUTO_TEST_CASE(a_truncated_or_overwritten_data_file_gets_an_error_not_a_crash) {
  set("SEED", first_seed());
  run(R"sh(
    up a; cp -r "$SOURCE/engine" a; down a; trlmdb compact a; pages=$(($(stat -c %s a.trlmdb/data.mdb) / 4096))
    cp -r a.trlmdb b.trlmdb; truncate -s $((pages * 2048)) b.trlmdb/data.mdb
    fails 1 truncated trlmdb check b; fails 32 truncated mount.trlmdb b
    ((!SANITIZED)) || exit 0  # A sanitizer reports LMDB's stray reads before they fault.
    head -c 4096 /dev/zero > zeros; openssl enc -aes-128-ctr -K "$(printf %032x "$SEED")" -iv "$(printf %032x 0)" < zeros > junk
    for ((page = 0; page < pages; page++)); do
      for filler in zeros junk; do
        cp a.trlmdb/data.mdb b.trlmdb/data.mdb
        dd if=$filler of=b.trlmdb/data.mdb bs=4096 seek=$page conv=notrunc status=none
        status=0; timeout 60 trlmdb check b &> said || status=$?
        if ((status == 0)) || grep -q 'trlmdb compact' said; then
          # The page was free, or listed those that are.
          ((status == 0)) || { trlmdb compact b; mended=1; }
          echo x | trlmdb put b t k; trlmdb check b; trlmdb get b engine store/store.cpp | cmp - "$SOURCE/engine/store/store.cpp"
        else
          same $status 1; grep -aqE 'damaged|problem' said || die "page $page: $(<said)"
        fi
      done
    done
    same "${mended:-}" 1
  )sh");
}

BOOST_AUTO_TEST_CASE(killing_a_command_midway_leaves_a_sound_store) {
  run(R"sh(
    up a; cp -r /usr/include/linux a/t; trlmdb snapshot create a s; rm -r a/t; cp -r /usr/include/asm-generic a/t; down a
    files=$(status a .files); trlmdb backup a whole; trlmdb restore whole --at s; restored=$(status whole .files)
    # killed_at N COMMAND...: on a fresh copy, at the command's Nth sync, when a commit is half written.
    killed_at() {
      rm -rf b.trlmdb copy; cp -r a.trlmdb b.trlmdb
      [[ $2 != prune ]] || trlmdb snapshot delete b s
      fails 137 'killed by SIGKILL' strace -f ${ONLY:+-P "$SANDBOX/$ONLY"} -e trace=fdatasync -e inject=fdatasync:signal=KILL:when=$1 trlmdb "${@:2}"
    }
    killed_at 1 restore b --at s; trlmdb check b; same "$(status b .files)" $files
    trlmdb restore b --at s; same "$(status b .files)" $restored
    for sync in 2 3 5; do
      killed_at $sync prune b --keep-last 1; trlmdb check b
      left=$(status b .versions); below $left "$(status a .versions)"; trlmdb prune b --keep-last 1; below "$(status b .versions)" $left
      killed_at $sync compact b; trlmdb check b; same "$(status b .files)" $files
      ONLY=b.trlmdb/compacting/data.mdb killed_at $sync compact b; [[ -s b.trlmdb/compacting/data.mdb ]]; trlmdb check b; same "$(status b .files)" $files
      killed_at $sync backup b copy; [[ -s copy/partial/data.mdb && ! -e copy/data.mdb ]]; trlmdb backup b copy; trlmdb check copy
    done
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
