#include <filesystem>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/upkeep/check.hpp"
#include "replication/node/replicator.hpp"
#include "tests/fuzz/fuzz.hpp"

// The input is what a peer sends to a real node with a new store. Whatever the node accepts of it
// must leave that store sound.
void trlmdb::fuzz::consume(std::string_view input) {
  using namespace replication;
  static const std::string path =
      std::filesystem::temp_directory_path() / ("trlmdb-fuzz-" + to_hex(random_bytes(8)));
  set_log_sink([](Severity, std::string_view) {});
  {
    Store store(path, {.create = StoreOptions::Create::in_empty_folder});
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
    check_indexes(store.read(), [](const Problem&) { require(false); });
  }
  std::filesystem::remove_all(path);
}
