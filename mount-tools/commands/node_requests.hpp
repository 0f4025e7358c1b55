#pragma once

#include <chrono>
#include <optional>

#include "mount-tools/actions/target.hpp"
#include "mount-tools/daemon/node_service.hpp"

namespace trlmdb::tools {

// Asks the store's daemon about its peers. If none runs, this process replicates in its place for
// as long as the object lives.
class NodeRequests {
 public:
  NodeRequests(const Target& target, Store& store) : target_(target), store_(store) {}

  json::object ask(json::object request, std::chrono::milliseconds timeout) {
    request["timeout_ms"] = timeout.count();
    constexpr auto grace = std::chrono::seconds(5);
    if (const auto daemon = ControlClient::connect(target_.store)) {
      return daemon->ask(request, timeout + grace);
    }
    if (!stand_in_) stand_in_.emplace(store_, default_config_path(target_.store), true);
    return stand_in_->answer(request, [] { return false; });
  }

 private:
  const Target& target_;
  Store& store_;
  std::optional<NodeService> stand_in_;
};

}  // namespace trlmdb::tools
