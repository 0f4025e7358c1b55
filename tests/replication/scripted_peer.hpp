#pragma once

#include "replication/node/replicator.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {

using namespace replication;
using namespace std::chrono_literals;

// A real node, named "a", with the test playing the other end of one connection.
struct ScriptedPeer : StoreFixture {
  using Fields = std::vector<std::string>;

  void connect(const std::string& settings, const Link& link = {}) {
    node.reset();
    node.emplace(
        store, Config::parse("node = a\n" + settings, "conf"), [this] { return now; }, random_number);
    connection = &node->open(link);
  }

  void send_bytes(std::string_view bytes) {
    connection->receive(bytes);
    node->advance();
  }

  void send(std::initializer_list<std::string_view> fields) {
    std::string bytes;
    append_message(bytes, fields);
    send_bytes(bytes);
  }

  void pass(Uptime time) {
    for (const Uptime end = now + time; now < end; node->advance()) now += 100ms;
  }

  // What the node has sent since the last call, of one kind.
  std::vector<Fields> sent(std::string_view kind) const {
    MessageReader reader;
    for (std::string bytes; !(bytes = connection->take_output()).empty();) reader.add(bytes);
    std::vector<Fields> messages;
    while (const auto message = reader.next(SIZE_MAX)) {
      if (message->kind() == kind) messages.emplace_back(message->fields.begin(), message->fields.end());
    }
    return messages;
  }

  LogCapture log;
  Uptime now{};
  std::optional<Replicator> node;
  Connection* connection = nullptr;
};

}  // namespace trlmdb::test
