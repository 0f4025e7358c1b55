#include "mount-tools/system/line_tools.hpp"

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {

BOOST_AUTO_TEST_SUITE(line_tools_test)

BOOST_AUTO_TEST_CASE(a_merge_changes_no_byte_that_neither_side_changed) {
  const std::vector<std::array<std::string, 4>> cases{
      {"a\r\nb\r\nc\r\n", "A\r\nb\r\nc\r\n", "a\r\nb\r\nC\r\n", "A\r\nb\r\nC\r\n"},
      {"a\nb\r\nc", "A\nb\r\nc", "a\nb\r\nC", "A\nb\r\nC"},
      {"\xe9\n\xff\n\xfe\n", "1\n\xff\n\xfe\n", "\xe9\n\xff\n2\n", "1\n\xff\n2\n"},
      {"a\nb\n", "a\nb\n1\n", "a\nb\n2\n3\n", "a\nb\n1\n2\n3\n"},
      {"a\nb\nc\n", "A\nb\nc\n1\n", "a\nb\nC\n", "A\nb\nC\n1\n"},
      {"a\n", "a\n1\n", "a\n1\n2\n", "a\n1\n2\n"},
      {"a\n", "a\n1\n2\n", "a\n1\n", "a\n1\n2\n"},
      {"a", "a\n1", "a\n2", "a\n1\n2"},
      {"a\r\nb", "a\r\nb\r\n1", "a\r\nb\r\n2\r\n", "a\r\nb\r\n1\r\n2\r\n"},
      {"", "1\n", "2", "1\n2"},
      {"a\nb\nc\n", "b\nc\n", "a\nb\n", "b\n"},
      {"a\nb\n", "1\nb\n", "2\nb\n", "overlap"},
      {"a\nb\n", "a\n1\nb\n", "a\n2\nb\n", "overlap"},
      {"a", "a1", "a2", "overlap"},
      {"a\n", "", "b\n", "overlap"}};
  for (const auto& [base, earlier, later, merged] : cases)
    BOOST_TEST(tools::merge_texts(base, earlier, later).value_or("overlap") == merged);
}

BOOST_FIXTURE_TEST_CASE(patch_applies_every_diff, Sandbox) {
  Random random;
  const std::vector<std::string> pieces{"a\n", "b\n", "\n", "c\r\n", "\xff", "@@ x @@\n", "-\n", "d"};
  for (int i = 0; i < 100; i++) {
    std::array<std::string, 2> texts;
    for (std::string& text : texts) {
      for (size_t count = random.below(20); count > 0; count--) text += random.pick(pieces);
    }
    if (texts[0] == texts[1]) continue;
    write_file(at(std::to_string(i)), texts[0]);
    write_file(at(std::to_string(i) + ".new"), texts[1]);
    write_file(at(std::to_string(i) + ".diff"), "--- a\n+++ b\n" + tools::unified_hunks(texts[0], texts[1]));
  }
  run("for diff in *.diff; do patch -s --binary ${diff%.*} $diff; cmp ${diff%.*} ${diff%.*}.new; done");
}

BOOST_AUTO_TEST_CASE(a_line_that_both_have_moved_is_not_doubled) {
  BOOST_TEST(!tools::merge_texts("top\n1\n2\n", "top\n2\n1\n3\n", "top\n2\n4\n1\n"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
