#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(large_files_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_large_file_takes_little_memory_and_its_history_little_room) {
  set("MIB", scale(384, 4096));
  run(R"sh(
    up a
    stream() { openssl enc -aes-128-ctr -K 00 -iv 00 < /dev/zero 2>/dev/null | head -c "${MIB}M" || true; }
    (while sleep 0.05; do anonymous_kib a; done > memory) & sampler=$!
    stream > a/f; cmp a/f <(stream)
    kill $sampler
    ((SANITIZED)) || below "$(sort -n memory | tail -1)" 262144
    # The bounds below are for a file of 1 GiB.
    MIB=$((MIB < 1024 ? MIB : 1024)); truncate -s "${MIB}M" a/f
    growth() { local before; before=$(status a .used_bytes); "$@"; echo $(($(status a .used_bytes) - before)); }
    edit() { for i in {1..10}; do printf x | dd of=a/f bs=1 seek=$((i * MIB * 100000)) conv=notrunc status=none; done; }
    edits=$(growth edit) copy=$(growth cp a/f a/copy) rename=$(growth mv a/f a/moved)
    echo "peak $(sort -n memory | tail -1) KiB, edit $((edits / 10)), copy $copy, rename $rename" > "$BUILD/large-file.txt"
    below $((edits / 10)) 524288; below "$copy" 1048576; below "$rename" 1048576
    cmp a/copy a/moved
  )sh");
}

BOOST_AUTO_TEST_CASE(ten_thousand_appends_take_under_40_mib) {
  run(R"sh(
    up a
    noise 742500 | base64 -w 99 > lines
    while read -r line; do echo "$line" >> a/log; done < lines
    same "$(status a .versions)" 10000
    down a; below "$(du -sk a.trlmdb | cut -f1)" 40960
    trlmdb get a '' log | cmp - lines
  )sh");
}

BOOST_AUTO_TEST_CASE(holes_cost_nothing_and_text_is_compressed) {
  run(R"sh(
    up a
    truncate -s 100G a/sparse; echo end >> a/sparse; cp a/sparse a/copy
    same "$(tail -c 4 a/copy) $(du -k a/copy | cut -f1)" 'end 1'
    below "$(status a .used_bytes)" 200000
    seq 1000000 > a/text
    below "$(status a .used_bytes)" 2000000
  )sh");
}

BOOST_AUTO_TEST_CASE(damage_gives_eio_and_a_log_line_and_writing_the_content_again_mends_it) {
  run(R"sh(
    up a; marked_noise IN-THE-LARGE-ONE > large; cp large a/large
    { noise 100; echo IN-THE-SMALL-ONE; } > a/small; down a
    damage a.trlmdb IN-THE-LARGE-ONE; damage a.trlmdb IN-THE-SMALL-ONE; up a
    for name in large small; do fails 1 'Input/output error' cat a/$name; grep -q "$name is damaged" a.log; done
    echo new > a/small; cp large a/again; down a; up a
    cmp large a/again; cmp large a/large; same "$(<a/small)" new
  )sh");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
