#include "tests/support/sandbox.hpp"
#include "tests/support/stores.hpp"

// What must stay bounded. How long requests wait is the benchmark's to show; here they only must not hang.
namespace trlmdb::test {

BOOST_FIXTURE_TEST_SUITE(bounds_test, Sandbox)

BOOST_AUTO_TEST_CASE(scattered_edits_take_bounded_memory_and_their_garbage_goes_by_itself) {
  set("MIB", sanitized ? 20 : scale(200, 2000));
  run(R"sh(
    noise ${MIB}M > plain; up a; cp plain a/f; down a; up a; watch_memory a
    for file in plain a/f; do
      perl -e 'open(F, "+<", $ARGV[0]); for ($at = 0; $at < -s F; $at += 32768) { sysseek(F, $at, 0); syswrite(F, "12345678") } close(F) or die $!' $file
    done
    ((SANITIZED)) || below "$(peak_kib a)" $((200 << 10))
    dd if=a/f iflag=direct bs=1M status=none | cmp - plain
    fio --name=random --filename=a/g --size=48M --rw=randwrite --bs=4k --refill_buffers --fallocate=none --output=/dev/null
    eventually "((\$(status a .used_bytes) < (2 * MIB * 11 / 10 + 60) << 20))"; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(many_small_unsaved_files_take_bounded_memory) {
  run(R"sh(
    ulimit -n 16000; up a; mkdir a/d; watch_memory a
    perl -e 'for (1..15000) { open($f[$_], ">", "a/d/$_") or die $!; syswrite($f[$_], sprintf("%16000s", $_)) } opendir(D, "a/d"); @names = readdir(D); @names == 15002 or die'
    ((SANITIZED)) || below "$(peak_kib a)" $((200 << 10))
    same "$(cat a/d/{1,7000,15000} | xargs)" '1 7000 15000'; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(hundreds_of_writers_take_bounded_memory, NEEDS_NO_SANITIZER) {
  run(R"sh(
    up a; mkdir a/t; watch_memory a
    seq 300 | xargs -P 300 -I N dd if=/dev/urandom of=a/t/N bs=1M count=2 iflag=fullblock status=none
    below "$(peak_kib a)" $((256 << 10)); same "$(status a .live_bytes)" $((600 << 20))
  )sh");
}

BOOST_AUTO_TEST_CASE(requests_that_wait_for_the_write_lock_hold_up_no_others) {
  run("up a; mkdir -p a/in/folder a/out; echo 1 > a/in/folder/f; echo other > a/out/other; trlmdb status a");
  Store store(at("a.trlmdb"));
  std::optional<Writer> slow_commit(store.write());
  run(R"sh(
    noise 60M > a/out/bulk &
    echo new > a/new; exec 3< a/in/folder/f
    for i in {1..80}; do ls a/.versions/new > listed.$i & done
    { mv a/in/folder a/in/moved; cat <&3 > moved; } &
    eventually '(($(stat -c %s a/out/bulk) > 30 << 20))'; mkdir a/out/made
    cp a/.trlmdb/metrics .; echo more >> a/out/other; same "$(xargs < a/out/other)" 'other more'; [[ ! -e moved ]]
  )sh");
  slow_commit.reset();
  run("holds moved 1; eventually '[[ $(cat listed.* | wc -l) == 80 ]]'; same $(<a/in/moved/f) 1");
}

BOOST_AUTO_TEST_CASE(files_stay_whole_while_their_folder_is_renamed_under_them) {
  run(R"sh(
    up a; mkdir -p a/0/sub; (cd a/0/sub; touch {1..3000})
    cd a/0/sub; (for ((i = 0; i < 300; i++)); do echo $i >> log; echo $i > new$i; [[ $(<new$i) == "$i" ]]; done) & writer=$!; cd "$SANDBOX"
    for ((i = 0; i < 12; i++)); do mv a/$i a/$((i + 1)); done; wait $writer
    down a; up a; seq 0 299 | cmp - a/12/sub/log
    same "$(ls a) $(count a/12/sub) $(status a .conflicts)" '12 3301 0'; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(one_transaction_of_any_size_takes_bounded_memory) {
  {
    Store store(at("a.trlmdb"), creating);
    Writer writer = store.write();
    for (uint64_t key = 0; key < (sanitized ? 2000 : scale(25'000, 1'000'000)); key++) {
      put(writer, "t/" + std::to_string(key), std::string(scale(12'000, 100), 'x'));
    }
    writer.commit();
  }
  run(R"sh(
    up a; files=$(status a .files); watch_memory a; mv a/t a/u
    ((SANITIZED)) || below "$(peak_kib a)" $((200 << 10))
    same "$(count a/u)" $files; trlmdb check a
  )sh");
}

BOOST_AUTO_TEST_CASE(a_command_whose_output_waits_keeps_no_transaction_open) {
  run(R"sh(
    up a; for i in {1..2500}; do echo $i > a/f; done; seq 1000000 > large; cp large a/large
    exec 3< <(trlmdb log a/f --json) 4< <(trlmdb get a '' large) 5< <(trlmdb diff a/large @1)
    read -r <&3; read -r <&4; read -r <&5; rm a/large; trlmdb prune a/large --keep-last 1
    grows() { local size; size=$(status a .size); for i in {1..100}; do echo x > a/g; status a .size; done | tail -1 | { read -r now; ((now > size + 1000000)); }; }
    eventually '! grows'
    same "$(wc -l <&3)" 2499; tail -n +2 large | cmp - <(cat <&4); same "$(tail -1 <&5)" +1000000
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
