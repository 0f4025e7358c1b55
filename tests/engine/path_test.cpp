#include "engine/model/path.hpp"

#include "engine/base/text.hpp"
#include "tests/support/support.hpp"

namespace trlmdb::test {
using namespace std::string_literals;
BOOST_AUTO_TEST_SUITE(path_test)

BOOST_AUTO_TEST_CASE(the_escape_is_as_documented) {
  const auto path = [](std::string_view table, std::string_view key) {
    return Path::of(Key(table, key)).text();
  };
  BOOST_TEST(path("t", "a/b") == "t/a/b");
  BOOST_TEST(path("", "file") == "file");
  BOOST_TEST(path("t", "100%") == "t/100%");
  BOOST_TEST(path("t", "caf\xe9") == "t/caf\xe9");
  BOOST_TEST(path("t", ".at") == "t/.at");
  BOOST_TEST(path("t", "") == "t/%key%");
  BOOST_TEST(path("t", "..") == "t/%key%..");
  BOOST_TEST(path("t", "a\0b"s) == "t/%key%a%00b");
  BOOST_TEST(path("t", "/a//b/") == "t/%key%/a/%key%/b/%key%");
  BOOST_TEST(path("t", ".versions") == "t/%key%.versions");
  BOOST_TEST(path("t", "%key%") == "t/%key%%25key%25");
  BOOST_TEST(path("a/b", "k") == "%key%a%2Fb/k");
  BOOST_TEST(path("", "a/b") == "%key%a%2Fb");
  BOOST_TEST(path("t", std::string(300, 'n')) ==
             "t/%more%" + std::string(240, 'n') + "/%key%" + std::string(60, 'n'));
}

BOOST_AUTO_TEST_CASE(every_key_has_a_valid_path_that_leads_back_to_it) {
  Random random;
  const std::vector<std::string> pieces{
      "a",      "/",   ".",         "..",  "%",       "%key%", "%more%",
      "%file%", "%2F", ".versions", ".at", ".trlmdb", "\xff",  std::string(120, 'n')};
  const auto text = [&] {
    std::string joined;
    for (size_t count = random.below(7); count > 0; count--) joined += random.pick(pieces);
    return joined;
  };
  for (int i = 0; i < 20000; i++) {
    const Key key(text(), text() + (random.one_in(5) ? "\0"s : "") + text());
    BOOST_REQUIRE_MESSAGE(Path::parse(Path::of(key).text()).key() == key, printable(key.extended()));
  }
  const Key slashes("t", std::string(max_key_size - 1, '/'));
  BOOST_CHECK(Path::parse(Path::of(slashes).text()).key() == slashes);
}

BOOST_AUTO_TEST_CASE(limits_and_false_escapes_are_refused) {
  BOOST_TEST(failure_of([] { Key("t", std::string(max_key_size, 'k')); }).code() == ENAMETOOLONG);
  BOOST_TEST(failure_of([] { Path().child(std::string(256, 'n')); }).code() == ENAMETOOLONG);
  BOOST_TEST(failure_of([] { Path::parse("t/.versions/x"); }).code() == EPERM);
  for (const char* text :
       {"t/%key%plain", "t/%more%short/%key%x", "t/%file%x", "t/%key%%zz", "t//x", "t/../x"}) {
    BOOST_TEST(failure_of([&] { Path::parse(text).key(); }).code() == EINVAL, text);
  }
}

BOOST_AUTO_TEST_CASE(printable_text_is_safe_and_reversible) {
  BOOST_TEST(printable("caf\xc3\xa9 caf\xe9 \x1b[2J \\ \xc2\x9b") ==
             "caf\xc3\xa9 caf\\xe9 \\x1b[2J \\\\ \\xc2\\x9b");
  Random random;
  for (int i = 0; i < 5000; i++) {
    const std::string bytes = random.bytes(random.below(12));
    BOOST_REQUIRE(from_printable(printable(bytes)) == bytes);
  }
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
