#include <fcntl.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <csignal>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(faults_test, Sandbox)

BOOST_AUTO_TEST_CASE(kill_9_under_load_loses_nothing_closed_and_mixes_no_saves) {
  set("KILLS", scale(6, 200));
  set("RANDOM_SEED", first_seed());
  run(R"sh(
    RANDOM=$RANDOM_SEED
    # Each save is one line, repeated: the writer, its count and the size.
    content() { yes "$1 $2 $3" | head -c "$3" || true; }
    writer() {
      trap - ERR; set +e
      for ((count = $(<acked.$1) + 1; ; count++)); do
        content "$1" $count $2 > next.$1
        if (($1 % 2)); then dd if=next.$1 of=a/t/$1 bs=40k; else cp next.$1 a/t/$1.tmp && mv a/t/$1.tmp a/t/$1; fi || return 0
        echo $count > acked.$1
      done 2>/dev/null
    }
    sizes=(100 100 16000 16000 300000 300000 12000000)
    up a; mkdir a/t
    for w in "${!sizes[@]}"; do content $w 0 ${sizes[w]} > a/t/$w; echo 0 > acked.$w; done
    for ((kill = 0; kill < KILLS; kill++)); do
      for w in "${!sizes[@]}"; do writer $w ${sizes[w]} & done
      sleep "0.$((RANDOM % 6))$((RANDOM % 10))"
      crash a; wait; up a
      grep -q 'cleared the dead mount' a.log
      for w in "${!sizes[@]}"; do
        read -r _ count _ < a/t/$w
        ((count >= $(<acked.$w))) || die "writer $w lost save $(<acked.$w) at kill $kill"
        cmp a/t/$w <(content $w "$count" ${sizes[w]})
      done
    done
    trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_closed_truncation_survives_while_another_writer_holds_the_file) {
  run(R"sh(
    up a; echo old > a/log; exec 7>> a/log
    : > a/log; stat -f a
    crash a; exec 7>&-; up a
    same "$(<a/log)" ''
  )sh");
}

// The shutdown drops all that ext4 has not written, as losing power would.
BOOST_AUTO_TEST_CASE(power_loss_loses_nothing_that_was_synced, NEEDS_ROOT) {
  set("ROUNDS", scale(4, 40));
  run(R"sh(
    truncate -s 400M image; mkfs.ext4 -q image; mkdir disk; export STORE=disk/store
    mount -o loop image disk; touch synced
    writer() {
      trap - ERR; set +e
      for ((i = 0; ; i++)); do
        noise $((i % 10 ? 3000 : 1500000)) > unsynced.$1
        dd if=unsynced.$1 of=a/$round-$1-$i conv=$1 status=none || return 0
        [[ $1 == fsync && ! -e cut ]] && echo "$(md5sum < unsynced.$1 | cut -c1-32)  a/$round-$1-$i" >> synced
      done 2>/dev/null
    }
    for ((round = 0; round < ROUNDS; round++)); do
      up a; rm -f cut; writer fsync & writer notrunc &
      eventually "grep -q a/$round-fsync-$((round % 7 + 1)) synced"
      touch cut; perl -e 'open(D, "<", "disk"); $flags = pack("L", 2); ioctl(D, 0x8004587d, $flags) or die $!'
      ! is_mounted a || { kill -KILL "$(<a.pid)" 2>/dev/null || true; }
      eventually "has_ended $(<a.pid)"; wait; umount -f a; eventually 'umount disk'
      # A copy, since another test's mount namespace may keep the dead filesystem alive.
      cp --sparse=always image next; mv next image
      mount -o loop image disk; up a
      md5sum --quiet -c synced; trlmdb check a; down a
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(a_full_disk_refuses_writes_keeps_data_and_allows_rm, NEEDS_ROOT) {
  run(R"sh(
    mkdir disk; mount -t tmpfs -o size=24M none disk; STORE=disk/store up a
    noise 1M > kept; cp kept a/kept; mkdir a/t; for i in {1..300}; do echo $i > a/t/$i; done
    fails 1 'No space left' dd if=/dev/urandom of=a/kept bs=1M count=40
    eventually 'cmp kept a/kept'
    eventually '(($(status a .used_bytes) < 3000000))'
    fails 1 'No space left' dd if=/dev/zero of=disk/filler bs=4k
    fill() { for ((i = 0; ; i++)); do noise 10K > a/small-$i || return 1; done; }
    fails 1 'No space left' fill
    fails 1 'No space left' bash -c 'printf %20000s > a/kept'
    mark() { for ((i = 0; ; i++)); do touch a/empty-$i && echo a/empty-$i >> marked || return 1; done; }
    touch marked; fails 1 'No space left' mark; xargs -r ls < marked
    rm -r a/t; eventually 'cmp kept a/kept'
    rm disk/filler; mount -o remount,size=40M disk; eventually 'cp kept a/again'
    down a; STORE=disk/store up a
    cmp kept a/again; [[ ! -e a/t ]]; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_disk_full_of_tiny_files_can_be_emptied_and_pruned, NEEDS_ROOT) {
  run(R"sh(
    mkdir disk; mount -t tmpfs -o size=12M none disk; STORE=disk/store up a; mkdir a/t
    fill() { for ((i = 0; ; i++)); do echo $i > a/t/$i || return 1; done; }
    fails 1 'No space left' fill
    rm -r a/t; trlmdb prune a --keep-last 1
    # With the disk's last blocks gone too, the journal cannot grow, but the store has free pages.
    fails 1 'No space left' dd if=/dev/zero of=disk/filler bs=4k
    noise 300K > again; cp again a/again; trlmdb get a '' again | cmp - again; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(max_size_holds_even_beside_a_long_reader_and_pruning_makes_room) {
  run(R"sh(
    up a max_size=8M
    fill() { for ((i = 0; ; i++)); do noise 100K > a/f$((i % 3)) || return 1; done; }
    fails 1 'No space left' fill
    rm a/f0; trlmdb prune a --keep-last 1; noise 1M > a/f0
  )sh");
  const Store store(at("a.trlmdb"));
  std::optional<Transaction> long_reader(store.read());
  run(R"sh(
    tiny() { for ((i = 0; ; i++)); do echo x > a/t$i && sync a/t$i || return 1; done; }
    fails 1 'No space left' tiny
    below "$(stat -c %s a.trlmdb/data.mdb)" $(((8 << 20) + 1))
  )sh");
  long_reader.reset();
  run("rm a/t*; trlmdb prune a --keep-last 1; echo x > a/again; trlmdb check a");
}

BOOST_AUTO_TEST_CASE(umount_or_sigterm_then_an_immediate_mount_loses_nothing) {
  run(R"sh(
    up a
    for i in {1..8}; do
      echo $i > a/f$i; touch a/empty$i
      if ((i % 2)); then fusermount3 -u a; else kill "$(<a.pid)"; while is_mounted a; do :; done; fi
      up a
      same "$(cat a/f$i a/empty$i)" $i
    done
  )sh");
}

BOOST_AUTO_TEST_CASE(sigterm_saves_what_was_written_through_a_shared_map) {
  run("up a; printf old.... > a/f");
  const File file(at("a/f"), O_RDWR);
  void* const map = ::mmap(nullptr, 7, PROT_READ | PROT_WRITE, MAP_SHARED, file.fd(), 0);
  BOOST_REQUIRE(map != MAP_FAILED);
  std::memcpy(map, "new", 3);
  // Not through a script: starting one closes a copy of the descriptor, which writes the pages.
  const pid_t daemon = std::stoi(read_file(at("a.pid")));
  ::kill(daemon, SIGTERM);
  BOOST_REQUIRE(::waitpid(daemon, nullptr, 0) == daemon);
  ::munmap(map, 7);
  BOOST_TEST(run("trlmdb get a '' f") == "new....");
}

BOOST_AUTO_TEST_CASE(a_log_that_stays_open_goes_on_after_a_refused_write) {
  run(R"sh(
    up a max_size=8M,put_interval=0; echo first > a/log; exec 7>> a/log
    fails 1 'No space left' bash -c 'head -c 20M /dev/urandom >&7'
    eventually 'echo later >&7'; exec 7>&-
    eventually '[[ $(tail -c 6 a/log) == later ]]'; same "$(head -1 a/log)" first; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
