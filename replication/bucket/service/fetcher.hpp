#pragma once

#include <future>
#include <list>
#include <map>

#include "engine/content/supplier.hpp"
#include "engine/store/store.hpp"

namespace trlmdb::replication::bucket {

// Fetches chunks on threads of its own, each once however many want it, so that a reader can stop waiting.
// Thread-safe. fetch() and prefetch() are as a Supplier's.
class Fetcher {
 public:
  using Bring = std::function<void(const std::vector<Digest>&, const Cancelled&)>;
  Fetcher(const Store& store, Bring bring) : store_(store), bring_(std::move(bring)) {}
  ~Fetcher() { is_closing_ = true; }
  Fetcher(const Fetcher&) = delete;
  Fetcher& operator=(const Fetcher&) = delete;

  void fetch(const std::vector<Digest>& chunks, const Cancelled& cancelled);
  std::optional<std::string> prefetch(const std::vector<Digest>& chunks);

 private:
  struct Landing {
    std::optional<Error> failure;
    std::chrono::steady_clock::time_point time;
  };
  struct Flight {
    std::vector<Digest> chunks;
    std::shared_future<Landing> landing;
  };

  void forget_landed();
  void launch(std::vector<Digest> chunks);

  const Store& store_;
  const Bring bring_;
  std::atomic<bool> is_closing_ = false;
  std::mutex mutex_;
  std::list<Flight> flights_;  // These two come last: their end waits for the threads.
  std::map<Digest, std::shared_future<Landing>> landings_;
};

}  // namespace trlmdb::replication::bucket
