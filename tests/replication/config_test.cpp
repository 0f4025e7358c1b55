#include "replication/configuration/config.hpp"

#include "replication/members/pairing.hpp"
#include "tests/support/support.hpp"

namespace trlmdb::test {
namespace {

using replication::Address;
using replication::Config;
using replication::Token;

const std::string fingerprint(64, 'a');
const std::string plain =
    "node = a\ndatabase = my store\nport = 8001\ntimeout = 2000\naccept = b\nconnect = c host:8003\n";

void expect_plain_settings(std::string_view text) {
  BOOST_TEST_INFO_SCOPE(text);
  const Config config = Config::parse(text, "conf");
  BOOST_TEST(config.node == "a");
  BOOST_TEST(config.database == "my store");
  BOOST_TEST(*config.port == 8001);
  BOOST_TEST(config.timeout.count() == 2000);
  BOOST_CHECK(config.accept == std::set<std::string>{"b"});
  BOOST_CHECK((config.connect == std::set<replication::Dial>{{"c", {"host", 8003}}}));
  BOOST_TEST(config.warnings.empty());
}

std::string with_line_ends(std::string_view end) {
  std::string text;
  for (const char letter : plain) text += letter == '\n' ? std::string(end) : std::string(1, letter);
  return text;
}

std::string utf16(bool little_endian) {
  std::string text;
  for (const char letter : with_line_ends("\r\n")) {
    text += little_endian ? std::string{letter, 0} : std::string{0, letter};
  }
  return text;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(config_test)

BOOST_AUTO_TEST_CASE(saved_and_typed_forms_read_the_same) {
  for (const std::string& text :
       {plain, "\xef\xbb\xbf" + plain, with_line_ends("\r\n"), with_line_ends("\r"),
        with_line_ends("\t # note\n\n"), with_line_ends("\xc2\xa0\n"), "\xff\xfe" + utf16(true),
        "\xfe\xff" + utf16(false), utf16(true), utf16(false)}) {
    expect_plain_settings(text);
  }
  expect_plain_settings(
      "# settings\n\tNODE\t=\t\"a\"\nDatabase='my store'\nport=8001\ntimeout = 2s\naccept = \"b\" # "
      "x\nconnect = \"c\"\t'host:8003'");
  expect_plain_settings(plain.substr(0, plain.find("connect")) + "connect = \"c host:8003\"");
}

BOOST_AUTO_TEST_CASE(the_originals_defaults_hold_and_the_additions_are_read) {
  const Config config = Config::parse(
      "node = a#1\ntimeout = 0\nconnect = b host\nconnect = c [::1]:7\nlisten = ::\ninsecure = Yes\n"
      "keep = 30d\nkeep_last = 5\nvacuum_interval = 10m\ntrust = d " +
          std::string(64, 'A'),
      "conf");
  BOOST_TEST(config.node == "a#1");
  BOOST_TEST(config.timeout.count() == 1000);
  BOOST_TEST(config.connect.begin()->address.text() == "host:80");
  BOOST_TEST(config.connect.rbegin()->address.host == "::1");
  BOOST_TEST(config.insecure);
  BOOST_CHECK((config.retention == Retention{std::chrono::days(30), 5}));
  BOOST_TEST(config.trust.at("d") == fingerprint);
}

BOOST_AUTO_TEST_CASE(a_bad_value_is_an_error_with_its_line) {
  for (const char* line :
       {"port = 70000", "port = 80x", "port =", "node = b", "timeout = soon", "connect = b",
        "connect = b ::1:7", "connect = b h:0", "listen = host:1", "trust = b abc", "trust: b abc",
        "insecure = maybe", "keep = 30", "keep_last = 0", "accept = \"b", "read-only = b",
        "introduction = no", "introductions: no", "member_address = 7440"}) {
    const std::string message =
        failure_of([&] { Config::parse(std::string("node = a\n\n") + line, "conf"); }).what();
    BOOST_TEST(message.starts_with("conf:3: "), line << " gave " << message);
  }
  BOOST_TEST(
      contains(failure_of([] { Config::parse(std::string((1 << 20) + 1, '#'), "conf"); }).what(), "1 MiB"));
  const TempDir folder;
  write_file(folder / "conf", "port = 1");
  BOOST_TEST(contains(failure_of([&] { Config::load(folder / "conf"); }).what(), "node = NAME"));
  Store store(folder / "store", {.create = StoreOptions::Create::in_empty_folder});
  BOOST_TEST(replication::invite({store, folder / "conf"}, {{"localhost", 1}, "a", {}}).node == "a");
  write_file(folder / "conf", "node = a\naccept = b\nread_only = b");
  BOOST_TEST(contains(failure_of([&] { Config::load(folder / "conf"); }).what(), "names no peer"));
}

BOOST_AUTO_TEST_CASE(what_is_not_understood_gets_a_warning) {
  const Config config = Config::parse("colour = blue\nsome prose\nnode = caf\xe9", "conf");
  BOOST_TEST(config.warnings.at(0) == "conf:1: 'colour' is not a setting, and is ignored");
  BOOST_TEST(config.warnings.at(1).starts_with("conf:2: "));
  BOOST_TEST(contains(config.warnings.at(2), "not UTF-8"));
}

BOOST_AUTO_TEST_CASE(editing_keeps_the_rest_of_the_file) {
  const TempDir folder;
  write_file(folder / "conf", "# mine\nnode = a\naccept = b\nconnect = b host:1\naccept = bb");
  replication::ConfigEditor editor(folder / "conf");
  editor.remove_peer("b");
  editor.add_for_peer("trust", "my # laptop", fingerprint);
  editor.save();
  BOOST_TEST(read_file(folder / "conf") ==
             "# mine\nnode = a\naccept = bb\ntrust = \"my # laptop\" " + fingerprint + '\n');
  BOOST_TEST(editor.config().trust.contains("my # laptop"));
}

BOOST_AUTO_TEST_CASE(a_token_survives_line_wrapping_but_no_typo) {
  const Token token{"a", Address::parse("[::1]:7440"), fingerprint, std::string(16, 's'), Instant::now()};
  const std::string text = token.encode();
  BOOST_CHECK(Token::decode(" " + text.substr(0, 40) + "\r\n" + text.substr(40) + "\n") == token);
  for (size_t at = 0; at < text.size(); at++) {
    std::string typo = text;
    typo[at] = typo[at] == 'A' ? 'Q' : 'A';
    BOOST_REQUIRE(failure_of([&] { Token::decode(typo); }).code() == EINVAL);
    BOOST_REQUIRE(failure_of([&] { Token::decode(text.substr(0, at)); }).code() == EINVAL);
  }
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
