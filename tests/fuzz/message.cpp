#include "tests/fuzz/node.hpp"

// The input is all that a caller in plaintext sends to a real node.
void trlmdb::fuzz::consume(std::string_view input) {
  using namespace replication;
  with_store([&](Store& store) {
    Uptime now{};
    Replicator node(
        store, Config::parse("node = a\naccept = b\naccept = old", "conf"), [&] { return now; },
        [] { return 1; });
    Connection& connection = node.open({});
    for (constexpr size_t step = 16; !input.empty() && !connection.is_closed();
         input.remove_prefix(std::min(step, input.size()))) {
      connection.receive(input.substr(0, step));
      now += Uptime(5);
      node.advance();
      connection.take_output();
    }
  });
}
