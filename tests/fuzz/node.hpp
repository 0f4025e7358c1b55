#pragma once

#include <filesystem>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/upkeep/check.hpp"
#include "replication/node/replicator.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace trlmdb::fuzz {

inline replication::SigningKey key_of(char node) {
  return replication::SigningKey(std::string(replication::SigningKey::seed_size, node));
}

// Runs `work` on a new store, which must be sound afterwards.
inline void with_store(const std::function<void(Store&)>& work) {
  static const std::string path =
      std::filesystem::temp_directory_path() / ("trlmdb-fuzz-" + to_hex(random_bytes(8)));
  set_log_sink([](Severity, std::string_view) {});
  {
    Store store(path, {.create = StoreOptions::Create::in_empty_folder});
    is_sound([&] { work(store); });
    check_indexes(store.read(), [](const Problem&) { require(false); });
  }
  std::filesystem::remove_all(path);
}

}  // namespace trlmdb::fuzz
