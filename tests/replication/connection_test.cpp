#include "tests/replication/scripted_peer.hpp"

namespace trlmdb::test {
namespace {

const std::string right_key(64, 'a');
const std::string trusting = "trust = b " + right_key;

struct NativePeer : ScriptedPeer {
  void greet(const std::string& settings = "accept = b", const Link& link = {}, std::string_view name = "b") {
    connect(settings, link);
    send({kind::node, name});
    send({kind::hello, Encoder().varint(protocol_version).u64(1).u64(1).bytes()});
  }

  static Operation valid_put() {
    return Operation::from_original({Instant::now(), 1, 1}, key_at("t/f"), "value");
  }

  void deliver(const Operation& op, std::string_view value) {
    greet();
    send({kind::start, Encoder().varint(0).bytes()});
    send({kind::offer, Offer{.items = {{valid_put(), 1, 100}}}.encode(protocol_version)});
    Encoder answer;
    Delivery{1, op, value}.encode(answer);
    send({kind::answer, answer.bytes()});
  }

  void expect_closed(std::string_view reason) const {
    BOOST_TEST(connection->is_closed());
    BOOST_TEST(contains(connection->error(), reason), connection->error() << " should mention " << reason);
    BOOST_TEST(store.read().ledger().last_position.number == 0U);
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(connection_test, NativePeer)

BOOST_AUTO_TEST_CASE(who_is_let_in) {
  greet("accept = c");
  expect_closed("not accepted");
  greet("accept = b", {.loopback = false});
  expect_closed("loopback only");
  greet(trusting + "\naccept = b\ninsecure = yes");
  expect_closed("must use TLS");
  greet(trusting, {.fingerprint = std::string(64, 'b')});
  expect_closed("does not have the trusted key");
  greet("connect = c host:1\naccept = b", {.dialled = "c"});
  expect_closed("in place of 'c'");
  greet("accept = a", {}, "a");
  expect_closed("is a copy");

  greet("accept = b\ninsecure = yes", {.loopback = false});
  BOOST_TEST(node->is_connected("b"));
  greet(trusting, {.fingerprint = right_key, .loopback = false});
  BOOST_TEST(node->is_connected("b"));
  node->reconfigure(Config::parse("node = a", "conf"));
  expect_closed("not accepted");
}

BOOST_AUTO_TEST_CASE(a_trusted_peer_is_never_called_in_plaintext) {
  connect(trusting + "\nconnect = b host:1", {.dialled = "b"});
  expect_closed("must use TLS");
  BOOST_TEST(connection->take_output() == "");
}

BOOST_AUTO_TEST_CASE(silent_slow_oversized_and_malformed_callers_are_closed) {
  connect("accept = b");
  pass(10s);
  expect_closed("within 10 s");

  connect("accept = b");
  for (const char byte : Encoder().u64(100).raw("dripping").take()) {
    send_bytes({&byte, 1});
    pass(1s);
  }
  expect_closed("within 10 s");

  connect("accept = b");
  send_bytes(Encoder().u64(max_greeting_size + 1).bytes());
  expect_closed("over the limit");

  connect(trusting, {.fingerprint = std::string(64, 'b')});
  send({kind::node, "b"});
  send_bytes(Encoder().u64(max_greeting_size + 1).bytes());
  expect_closed("over the limit");

  connect("accept = b");
  send_bytes(Encoder().u64(24).u64(UINT64_MAX).u64(0).bytes());
  expect_closed("malformed");
}

BOOST_AUTO_TEST_CASE(a_peer_that_goes_quiet_is_down_within_15_seconds) {
  greet();
  pass(8s);
  BOOST_TEST(node->is_connected("b"));
  pass(7s);
  expect_closed("stopped answering");
}

BOOST_AUTO_TEST_CASE(every_field_of_an_operation_is_validated) {
  const std::vector<std::function<void(Operation&)>> corruptions{
      [](Operation& op) { op.path = Path::trusted("t/../escape"); },
      [](Operation& op) { op.path = Path::trusted("t/.versions"); },
      [](Operation& op) { op.path = Path::trusted("t/" + std::string(256, 'n')); },
      [](Operation& op) { op.path = {}; },
      [](Operation& op) { op.stamp.counter = 0; },
      [](Operation& op) { op.parents = {op.stamp}; },
      [](Operation& op) { op.attributes.mode = S_IFDIR | 0755; },
      [](Operation& op) { op.attributes.mode = 0644; },
      [](Operation& op) { op.attributes.mtime.nanoseconds = 1'000'000'000; },
      [](Operation& op) { op.attributes.xattrs["security.capability"] = "all"; },
      [](Operation& op) { op.attributes.xattrs["user.big"] = std::string(max_xattrs_size, 'x'); },
      [](Operation& op) { op.content.checksum++; },
      [](Operation& op) { op.content = Content::in_blocks(BlockRef::hole(max_file_size + 1)); }};
  for (const auto& corrupt : corruptions) {
    Operation op = valid_put();
    corrupt(op);
    deliver(op, "value");
    expect_closed("");
  }
  deliver(valid_put(), "value");
  BOOST_TEST(*get(store, "t/f") == "value");
}

BOOST_AUTO_TEST_CASE(a_chunk_must_be_what_was_asked_for) {
  const Block wanted = Block::chunk(std::string(20000, 'w'), false);
  Operation op = valid_put();
  op.content = Content::in_blocks(wanted.ref);
  const auto send_forged = [&](const std::string& bytes, uint64_t stated_size) {
    const std::string honest = Block::chunk(bytes, false).encoded;
    Decoder in(std::string_view(honest).substr(0, honest.size() - 8));
    Encoder forged;
    forged.byte(in.byte()).varint(stated_size);
    in.varint();
    forged.raw(in.rest());
    forged.u64(checksum(forged.bytes(), Decoder(view(wanted.ref.hash)).u64()));
    deliver(op, "");
    send({kind::block, view(wanted.ref.hash), forged.bytes()});
  };
  send_forged(std::string(20000, 'x'), 20000);
  expect_closed("does not match its hash");
  send_forged(std::string(100'000, 'w'), 20000);
  expect_closed("stated size");
  greet();
  send({kind::start, Encoder().varint(0).bytes()});
  send({kind::block, view(wanted.ref.hash), wanted.encoded});
  expect_closed("not asked for");
  send_forged(std::string(20000, 'w'), 20000);
  BOOST_TEST(get(store, "t/f")->size() == 20000U);
}

BOOST_AUTO_TEST_CASE(later_versions_and_unknown_messages_are_tolerated) {
  connect("accept = b");
  send({kind::node, "b"});
  send({kind::hello, Encoder().varint(protocol_version + 1).u64(1).u64(1).u64(1).raw("more").bytes()});
  send({"from-the-future", "a", "b"});
  BOOST_TEST(node->is_connected("b"));
}

// tests/fixtures/README.md says what was sent.
BOOST_AUTO_TEST_CASE(what_a_peer_of_protocol_1_sent_is_still_understood) {
  connect("accept = b");
  for (const char byte : read_file(fixture("protocol-1.bin"))) {
    send_bytes({&byte, 1});
    connection->take_output();
  }
  BOOST_TEST(connection->error() == "");
  BOOST_TEST(versions(store, "t/small") == (std::vector<std::string>{"one\n", "-"}));
  BOOST_CHECK(*get(store, "t/large") == std::string(20000, 'x'));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
