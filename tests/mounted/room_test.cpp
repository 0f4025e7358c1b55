#include <fcntl.h>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

namespace {

boost::test_tools::assertion_result has_btrfs(boost::unit_test::test_unit_id id) {
  return skip_unless(contains(File("/proc/filesystems", O_RDONLY).read(1 << 16), "btrfs"), "btrfs", id);
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(room_test, Sandbox)

BOOST_AUTO_TEST_CASE(max_size_caps_the_file_for_every_writer_until_a_mount_lifts_it) {
  run(R"sh(
    up a max_size=4M; noise 10M > large
    fails 1 max_size trlmdb put a '' large < large; down a
    fails 1 max_size trlmdb put a '' large < large
    below "$(stat -c %s a.trlmdb/data.mdb)" $(((4 << 20) + 1))
    up a; trlmdb put a '' large < large; down a
    # A limit below what it holds already.
    up a max_size=1M; fails 1 'No space left' bash -c 'echo x > a/f'
    rm a/large; trlmdb prune a --keep-last 1; down a; trlmdb compact a; up a max_size=1M; echo x > a/f; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(scattered_free_pages_are_no_room_for_chunks_and_compact_joins_them, NEEDS_ROOT) {
  run(R"sh(
    mkdir disk; mount -t tmpfs -o size=24M none disk; export STORE=disk/store; up a; mkdir a/t
    fill() { for ((i = 0; ; i++)); do printf %3000s $i > a/t/$i || return 1; done; }
    fails 1 'No space left' fill; rm a/t/*[1-9]; trlmdb prune a --keep-last 1
    large() { for ((i = 0; ; i++)); do noise 300K > source; cp source a/large$i || return 1; done; }
    fails 1 'No space left' large
    echo small > a/small; rm -f a/large*; trlmdb prune a --keep-last 1; down a
    fails 1 'No space left' dd if=/dev/zero of=disk/filler bs=4k
    trlmdb compact $STORE; up a; noise 8M > source; cp source a/large; trlmdb check a
    same "$(grep -c error a.log || true)" 0
  )sh");
}

BOOST_AUTO_TEST_CASE(a_small_address_space_is_a_limit_like_any_other, NEEDS_NO_SANITIZER) {
  run(R"sh(
    LAUNCHER='prlimit --as=600000000' up a
    fill() { for ((i = 0; ; i++)); do noise 4M > source; cp source a/f$i || return 1; done; }
    fails 1 'No space left' fill
    rm a/f0 a/f1 a/f2; trlmdb prune a --keep-last 1; cp source a/again; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(rm_and_prune_work_on_a_full_btrfs,
                     NEEDS_ROOT* boost::unit_test::precondition(has_btrfs)) {
  run(R"sh(
    truncate -s 200M image; mkfs.btrfs -q image; mkdir disk
    mount -o loop image disk
    STORE=disk/store up a; noise 5M > a/large; echo x > a/f; sync a/f; sync -f disk
    for i in 1 2 3; do cat /dev/zero > disk/filler$i || true; sync -f disk; done
    rm a/large a/f; trlmdb prune a --keep-last 1; trlmdb check a; down a; eventually 'umount disk'
  )sh");
}

BOOST_AUTO_TEST_CASE(df_shows_what_the_disk_has_in_use, NEEDS_ROOT) {
  run(R"sh(
    truncate -s 200M image; mkfs.ext4 -q -m 20 image; mkdir disk; mount -o loop image disk; STORE=disk/store up a
    below "$(df -k --output=used a | tail -1)" 5000; below "$(df -k --output=avail a | tail -1)" 160000
  )sh");
}

BOOST_AUTO_TEST_CASE(a_store_mounts_and_empties_on_a_disk_that_filled_while_it_was_away, NEEDS_ROOT) {
  run(R"sh(
    mkdir disk; mount -t tmpfs -o size=24M none disk; export STORE=disk/store
    up a; mkdir a/t; for i in {1..300}; do noise 10K > a/t/$i; done; down a
    fails 1 'No space left' dd if=/dev/zero of=disk/filler bs=4k
    up a; rm -r a/t; trlmdb prune a --keep-last 1; down a; trlmdb compact $STORE; up a; echo x > a/f; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(the_headroom_is_back_after_a_compact_whether_or_not_that_failed, NEEDS_ROOT) {
  run(R"sh(
    mkdir disk; mount -t tmpfs -o size=32M none disk; export STORE=disk/store
    fill_disk() { fails 1 'No space left' dd if=/dev/zero of=disk/$1 bs=4k; }
    up a; noise 6M > a/f; down a; trlmdb compact $STORE; fill_disk first
    fails 1 'no room for a compact copy' trlmdb compact $STORE; fill_disk second
    up a; rm a/f; trlmdb prune a --keep-last 1; down a; trlmdb compact $STORE; below "$(status $STORE .size)" 1000000
  )sh");
}

BOOST_AUTO_TEST_CASE(a_store_full_of_long_paths_can_be_emptied_within_its_max_size) {
  run(R"sh(
    up a max_size=12M; name=$(printf %0200d 0); mkdir -p a/t/$name/$name/$name
    fill() { cd a/t/$name/$name/$name; for ((i = 0; ; i++)); do echo > $name$i || return 1; done; }
    fails 1 'No space left' fill; rm -r a/t; trlmdb prune a --keep-last 1; echo x > a/f
    below "$(status a .size)" $(((12 << 20) + 1)); trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(scattered_writes_are_refused_when_the_chunks_they_rewrite_would_not_fit) {
  run(R"sh(
    up a max_size=32M; noise 20M > a/f
    fails any '^write: No space left' perl -e 'open(F, "+<", "a/f"); for (0..599) { sysseek(F, $_ << 15, 0); syswrite(F, "x") or die "write: $!" }'
    eventually 'noise 1M > a/other'
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
