#pragma once

#include <functional>
#include <future>

#include "engine/store/store.hpp"
#include "replication/bucket/objects/vault.hpp"
#include "replication/protocol/claims.hpp"

namespace trlmdb::replication::bucket {

// Stores those of the chunks that a connected peer has.
using AskPeers = std::function<void(const std::vector<Digest>& chunks, const Cancelled& cancelled)>;
inline void ask_nobody(const std::vector<Digest>& /*chunks*/, const Cancelled& /*cancelled*/) {}

// What the parts that keep one store in step with its bucket share.
struct Context {
  enum class Role {
    node,
    mirror,  // A scratch store with the bucket's whole log and none of its chunks, for pruning and checking.
  };

  Store& store;
  Vault vault;
  std::function<Uptime()> clock;
  std::function<uint64_t()> random;
  Role role = Role::node;
  std::launch launch = std::launch::async;  // A simulation defers, and so has one thread.
  AskPeers ask_peers = ask_nobody;

  // For the catalog, which must be kept up even in a store that takes no more content.
  void commit(const std::function<void(Writer&)>& work) const { store.make_room(work); }
};

}  // namespace trlmdb::replication::bucket
