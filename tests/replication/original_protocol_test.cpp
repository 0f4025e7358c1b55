#include <sstream>

#include "engine/base/text.hpp"
#include "engine/index/original.hpp"
#include "engine/index/tree.hpp"
#include "tests/replication/scripted_peer.hpp"

namespace trlmdb::test {
namespace {

using namespace std::string_literals;

struct OriginalPeer : ScriptedPeer {
  void greet() {
    connect("accept = old");
    send({kind::node, "old"});
    pass(1s);
  }
  size_t debts() const { return original::owed(store.read(), "old", {}, SIZE_MAX).size(); }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(original_protocol_test, OriginalPeer)

// This node takes the place of the original in the recording, and must say what that said.
BOOST_AUTO_TEST_CASE(the_recorded_exchange_replays) {
  std::vector<std::string> to_it;
  std::multiset<Fields> from_it;
  std::istringstream recording(read_file(fixture("original-exchange.txt")));
  for (std::string direction, hex; recording >> direction >> hex;) {
    MessageReader reader;
    reader.add(from_hex(hex).value());
    const Message message = reader.next(SIZE_MAX).value();
    if (direction == ">") to_it.push_back(from_hex(hex).value());
    if (direction == "<" && message.kind() == kind::time) {
      from_it.emplace(message.fields.begin(), message.fields.end());
    }
  }
  Writer writer = store.write();
  for (const Fields& fields : from_it) {
    const std::string value = fields.size() > 4 ? fields[4] : "";
    if (fields[1] == "tf") {
      writer.apply(Operation::from_original(Stamp::decode(fields[2]), Key::from_extended(fields[3]), value),
                   value);
    }
  }
  writer.commit();

  connect("accept = old");
  std::multiset<Fields> answered;
  for (const std::string& message : to_it) {
    send_bytes(message);
    for (const Fields& fields : sent(kind::time)) answered.insert(fields);
  }
  BOOST_CHECK(answered == from_it);
  BOOST_TEST(versions(store, "wire/k") == (std::vector<std::string>{"older\n", "newer\n"}));
  BOOST_TEST(versions(store, "wire/gone") == (std::vector<std::string>{"x", "-"}));
  BOOST_TEST(debts() == 0U);
}

BOOST_AUTO_TEST_CASE(a_silent_original_gets_everything_until_it_acknowledges) {
  const std::string large = Random().bytes(200'000);
  put(store, "t/before", large);
  greet();
  put(store, "t/after", "value");
  const std::vector<Fields> first = sent(kind::time);
  BOOST_REQUIRE(first.size() == 2U);
  BOOST_CHECK(first[0][3] == "t\0before"s && first[0][4] == large);
  send({kind::time, "tt", first[0][2]});
  greet();
  BOOST_CHECK(sent(kind::time) == std::vector<Fields>{first[1]});
}

BOOST_AUTO_TEST_CASE(what_it_cannot_hold_is_not_sent_and_is_counted) {
  greet();
  Writer writer = store.write();
  writer.put(Key("t", std::string(510, 'k')), "one byte too long");
  writer.put(Key("t", std::string(509, 'k')), "just fits");
  Entry link = *tree::find(writer, Path::of(Key("t", std::string(509, 'k'))), Kind::file);
  link.attributes.mode = S_IFLNK | 0777;
  writer.put_copy(Path::parse("t/link"), writer, link, 0, true);
  writer.commit();
  BOOST_TEST(sent(kind::time).size() == 1U);
  BOOST_TEST(node->status().peers.at(0).unsent == 2U);
}

BOOST_AUTO_TEST_CASE(a_peer_that_was_upgraded_is_owed_nothing_more_in_the_old_way) {
  put(store, "t/f", "value");
  greet();
  BOOST_TEST(debts() == 1U);
  send({kind::hello, Encoder().varint(protocol_version).u64(1).bytes()});
  BOOST_TEST(debts() == 0U);
  BOOST_TEST(sent(kind::subscribe).size() == 1U);
}

BOOST_AUTO_TEST_CASE(a_message_over_256_mib_ends_the_connection_with_a_log_line) {
  greet();
  send_bytes(Encoder().u64(max_original_message_size + 1).bytes());
  BOOST_REQUIRE(connection->is_closed());
  node->drop(*connection, {});
  BOOST_TEST(contains(LogCapture::text(), "over the limit"));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
