#include "engine/model/pattern.hpp"

#include <set>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

std::string random_pattern(Random& random) {
  static const std::vector<std::string> pieces{
      "a",        "b",           "ab",           "c.o",  ".",    "*",     "*",    "**",    "?",
      "/",        "/",           "/**/",         "[ab]", "[!a]", "[a-c]", "[]a]", "[^b-]", "[",
      "]",        "-",           "\\*",          "\\a",  " ",    "\\ ",   "!",    "#",     "\\#",
      "\xc3\xa9", "[[:alpha:]]", "[[:digit:].]", "[a/]", "1"};
  std::string pattern = random.one_in(5) ? "!" : "";
  for (size_t count = 1 + random.below(4); count > 0; count--) pattern += random.pick(pieces);
  return pattern;
}

// git 2.39 cuts off a pattern's literal start, and so takes the ** of "a**/b" for a whole name.
bool meets_a_fault_of_git(const std::string& pattern) {
  const size_t first = pattern.find_first_of("*?[\\");
  return first != std::string::npos && first > 0 && pattern.substr(first, 2) == "**" &&
         pattern[first - 1] != '/';
}

std::set<std::string> random_paths(Random& random) {
  static const std::vector<std::string> names{"a", "b",  "ab", "c.o", "ac.o", "*",        "a ",
                                              "#", "!a", "]",  "-",   "1",    "\xc3\xa9", ".a"};
  std::set<std::string> paths;
  while (paths.size() < 300) {
    std::string path = random.pick(names);
    for (size_t depth = random.below(4); depth > 0; depth--) path += '/' + random.pick(names);
    paths.insert(path);
  }
  return paths;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(pattern_test)

BOOST_FIXTURE_TEST_CASE(lists_of_patterns_match_what_git_ignores, Sandbox) {
  Random random;
  const std::set<std::string> paths = random_paths(random);
  std::string listing;
  for (const std::string& path : paths) listing += "./" + path + '\0';
  write_file(at("paths"), listing);

  std::vector<std::pair<std::string, PatternList>> lists(scale(400, 20'000));
  for (size_t i = 0; i < lists.size(); i++) {
    auto& [text, list] = lists[i];
    for (size_t count = 1 + random.below(5); count > 0; count--) {
      const std::string pattern = random_pattern(random);
      if (meets_a_fault_of_git(pattern)) continue;
      if (failure_of([&, &list = list] { list.add(Pattern(pattern)); }).code() == 0) text += pattern + '\n';
    }
    write_file(at("list" + std::to_string(i)), text);
  }
  run(R"sh(
    git init -q repo; cd repo
    for list in ../list*; do
      cp $list .git/info/exclude; git check-ignore --no-index -z --stdin < ../paths > $list.ignored || (($? == 1))
    done
  )sh");

  size_t matches = 0;
  for (size_t i = 0; i < lists.size(); i++) {
    const std::string ignored = '\0' + read_file(at("list" + std::to_string(i) + ".ignored"));
    for (const std::string& path : paths) {
      const bool expected = contains(ignored, '\0' + ("./" + path) + '\0');
      matches += expected ? 1 : 0;
      if (lists[i].second.matches(path) != expected)
        BOOST_FAIL("git says " << expected << " for '" << path << "' under:\n" << lists[i].first);
    }
  }
  BOOST_TEST(matches > lists.size() * 10);
}

BOOST_AUTO_TEST_CASE(a_bad_pattern_is_refused_with_the_reason) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "names nothing"},  {"!/", "names nothing"},  {"  ", "names nothing"},
      {"#x", "comment"},      {"a\\", "backslash"},     {"[a", "never closed"},
      {"[]", "never closed"}, {"[[:vowel:]]", "vowel"}, {"a\nb", "line end"},
      {"./a", "/NAME"},       {"a//b", "//"},           {std::string(1025, 'a'), "1,024"}};
  for (const auto& [text, reason] : cases) {
    BOOST_TEST_INFO(text);
    BOOST_TEST(contains(failure_of([&text = text] { const Pattern pattern(text); }).what(), reason));
  }
}

// Backtracking would not finish these in the age of the universe.
BOOST_AUTO_TEST_CASE(many_stars_cost_no_more_than_their_number) {
  std::string stars;
  std::string folders;
  std::string path;
  for (int i = 0; i < 200; i++) {
    stars += "*a";
    folders += "**/a/";
    path += "a/a/a/a/a/a/a/a/";
  }
  PatternList list;
  list.add(Pattern(stars + "[b]"));
  list.add(Pattern(folders + "[b]"));
  BOOST_TEST(!list.matches(path + std::string(255, 'a')));
  BOOST_TEST(list.matches(std::string(254, 'a') + 'b'));
  BOOST_TEST(list.matches(path + 'b'));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
