#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "mount-tools/daemon/purging.hpp"
#include "mount-tools/system/control.hpp"
#include "replication/bucket/service/service.hpp"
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
  ~NodeService();
  NodeService(const NodeService&) = delete;
  NodeService& operator=(const NodeService&) = delete;

  // If it throws, the old settings stay.
  void reload();

  // Before shutting down: gives the connected peers and the bucket a moment to take the last writes.
  void linger();

  Supplier& supplier() { return bucket_; }

  json::object cluster();  // As cluster_as_json() gives it.
  json::object answer(const json::object& request, const std::function<bool()>& cancelled);

 private:
  void stop_yielding_if_free();
  std::shared_ptr<replication::Network> network();
  std::shared_ptr<replication::Network> required_network();
  std::optional<ControlClient> other_daemon() const;
  void ask_peers(const std::vector<Digest>& chunks, const Cancelled& cancelled);
  std::vector<std::string> await_sync(const json::object& request, const Cancelled& give_up);
  bool await_bucket(const json::object& request, const Cancelled& give_up);

  Store& store_;
  const Anchor config_file_;
  const bool may_yield_;
  std::mutex mutex_;
  replication::Config config_;
  std::mutex state_mutex_;  // For reading config_ and network_ even during a reload.
  std::shared_ptr<replication::Network> network_;
  replication::bucket::Service bucket_{store_, std::bind_front(&NodeService::ask_peers, this)};
  std::atomic<bool> yielding_ = false;
  Purging purging_{store_};
  std::jthread vacuum_;
  std::jthread packing_;
  std::jthread successor_;
};

// Of a store that another process may be replicating.
json::object query_cluster(Store& store);

json::object mend_request(const Damage& damage);

// For a process that is not the store's daemon.
replication::bucket::AskPeers ask_peers_through_daemon(Store& store);

}  // namespace trlmdb::tools
