#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>

#include "replication/asio.hpp"
#include "replication/configuration/config.hpp"

namespace trlmdb::replication {

// Finds a host's addresses. A name gets a thread of its own, which nothing ever waits for: Asio's resolver
// has one for all, so a dead name server would hold up every other peer, and then the unmount.
class Lookup {
 public:
  struct Result {
    std::vector<Tcp::endpoint> endpoints{};
    std::string error{};  // If there are none.
  };

  // `on_done` runs on any thread, perhaps before this returns, and never once the Lookup is gone.
  explicit Lookup(const Address& address, std::function<void()> on_done = {});
  ~Lookup();
  Lookup(const Lookup&) = delete;
  Lookup& operator=(const Lookup&) = delete;

  std::optional<Result> result(std::chrono::milliseconds patience = {}) const;

 private:
  struct Shared {
    std::mutex mutex;
    std::condition_variable done;
    std::optional<Result> result;
    std::function<void()> on_done;
  };

  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
};

}  // namespace trlmdb::replication
