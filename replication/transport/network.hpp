#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "engine/upkeep/check.hpp"
#include "replication/node/replicator.hpp"

namespace trlmdb::replication {

// A Replicator on real sockets, with threads of its own. Every call is thread-safe.
class Network {
 public:
  // Listens before it returns, but waits for no peer. Throws if the port is taken, or if another
  // process replicates this store. `config_path` is where pairing records new peers.
  Network(Store& store, const Config& config, const std::string& config_path, Supplier* supplier = nullptr);
  ~Network();
  Network(const Network&) = delete;
  Network& operator=(const Network&) = delete;

  // If it throws, the old settings stay.
  void reconfigure(const Config& config);

  ClusterStatus status();

  // Waits until this node and the peers each hold what the other held at the call.
  // Returns the peers for which that had not happened when `give_up` said so.
  std::vector<std::string> await_sync(const WaitScope& scope, const std::function<bool()>& give_up);

  // Replaces damaged content with the connected peers' copies, where they have sound ones.
  void mend(const Damage& damage, const std::function<bool()>& give_up);

 private:
  class Loop;
  std::unique_ptr<Loop> loop_;
  std::timed_mutex mending_;  // A session takes one request for spares at a time.
};

}  // namespace trlmdb::replication
