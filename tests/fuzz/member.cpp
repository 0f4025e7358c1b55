#include "tests/fuzz/node.hpp"

// A paired member speaks protocol 2 to a node that has some history. The input is its messages, each as a
// byte for the kind and a `str`, since chance would seldom get past the framing.
void trlmdb::fuzz::consume(std::string_view input) {
  using namespace replication;
  static constexpr std::array kinds{
      kind::subscribe, kind::start,  kind::offer, kind::want, kind::answer,  kind::fetch, kind::halt,
      kind::ack,       kind::report, kind::ping,  kind::mend, kind::part,    kind::got,   kind::begun,
      kind::resume,    kind::packed, kind::proof, kind::have, kind::records, kind::roll,  kind::early};
  with_store([&](Store& store) {
    Writer writer = store.write();
    for (const char* value : {"1", "2", "3"}) writer.put(Key("t", "f"), value);
    writer.commit();
    Uptime now{};
    const Fingerprint peer = key_of('b').fingerprint();
    Replicator node(
        store, Config::parse("node = a\ntrust = b " + peer, "conf"), [&] { return now; }, [] { return 1; },
        key_of('a'));
    Connection& connection = node.open({.fingerprint = peer});
    const auto send = [&](std::string_view what, std::string_view field) {
      std::string message;
      const size_t split = std::min(sizeof(Digest), field.size());
      what == kind::early ? append_message(message, {what, field.substr(0, split), field.substr(split)})
                          : append_message(message, {what, field});
      // It counts only inside the paced stream.
      if (what == kind::packed) {
        const std::string inner = std::exchange(message, {});
        append_message(message, {kind::part, inner});
      }
      connection.receive(message);
      now += Uptime(300);
      node.advance();
      connection.take_output();
    };
    send(kind::node, "b");
    send(kind::hello, Encoder().varint(protocol_version).u64(1).u64(1).u64(1).bytes());
    send(kind::proof, {});
    send(kind::listed, {});
    require(connection.native() != nullptr && connection.native()->is_open());
    for (Decoder in(input); !in.done() && !connection.is_closed();) {
      const std::string_view what = kinds.at(in.byte() % kinds.size());
      send(what, in.string());
    }
  });
}
