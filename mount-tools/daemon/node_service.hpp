#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "mount-tools/daemon/purging.hpp"
#include "mount-tools/system/control.hpp"
#include "replication/transport/network.hpp"

namespace trlmdb::tools {

std::string default_config_path(const std::string& store);

// A missing file gives the default settings.
replication::Config load_config_if_any(const std::string& path);

// What a node does beside being mounted, as its configuration file says: replicating and housekeeping.
// It answers the commands' requests about them. Thread-safe.
class NodeService {
 public:
  // With `may_yield`, another process that already replicates the store is left to it, until it ends.
  NodeService(Store& store, const std::string& config_path, bool may_yield);

  // If it throws, the old settings stay.
  void reload();

  // Before shutting down: gives the connected peers a moment to take the last writes.
  void linger();

  json::object cluster();  // As cluster_as_json() gives it.
  json::object answer(const json::object& request, const std::function<bool()>& cancelled);

 private:
  void stop_yielding_if_free();
  std::shared_ptr<replication::Network> network();
  std::shared_ptr<replication::Network> required_network();

  Store& store_;
  const Anchor config_file_;
  const bool may_yield_;
  std::mutex mutex_;
  replication::Config config_;
  std::shared_ptr<replication::Network> network_;
  std::atomic<bool> yielding_ = false;
  Purging purging_{store_};
  std::jthread vacuum_;
  std::jthread packing_;
  std::jthread successor_;
};

// Of a store that another process may be replicating.
json::object query_cluster(Store& store);

json::object mend_request(const Damage& damage);

}  // namespace trlmdb::tools
