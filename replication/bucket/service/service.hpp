#pragma once

#include "replication/bucket/service/fetcher.hpp"
#include "replication/bucket/service/runner.hpp"
#include "replication/configuration/config.hpp"

namespace trlmdb::replication::bucket {

// All that a process does with a store's bucket, which may come, change and go meanwhile. Thread-safe.
// It supplies absent content from the start, and keeps the store in step from the first reload() on.
class Service : public Supplier {
 public:
  Service(Store& store, AskPeers ask_peers) : store_(store), ask_peers_(std::move(ask_peers)) {}

  void reload(const Config& config);
  bool keeps_in_step();  // False if there is no bucket, or another process does it.
  std::optional<std::string> name();
  void add_status(ClusterStatus& status);

  bool await(Runner::Goal goal, const Cancelled& give_up);
  void linger();  // Before shutting down: gives the last writes a moment to go up.

  bool drops_content() const override;
  void fetch(const std::vector<Digest>& chunks, const Cancelled& cancelled) override {
    fetcher_.fetch(chunks, cancelled);
  }
  std::optional<std::string> prefetch(const std::vector<Digest>& chunks) override {
    return fetcher_.prefetch(chunks);
  }
  void note_use(const std::vector<Digest>& chunks) override;
  bool shed() override;

 private:
  std::shared_ptr<Link> current_link();
  std::shared_ptr<Runner> runner();
  void bring(const std::vector<Digest>& chunks, const Cancelled& cancelled);

  Store& store_;
  const AskPeers ask_peers_;
  std::atomic<bool> is_known_to_be_whole_ = false;
  std::atomic<Uptime> shunned_until_{};
  std::mutex reloading_;
  std::tuple<std::optional<Settings>, Uptime, std::optional<uint64_t>> running_with_;
  std::mutex mutex_;
  std::shared_ptr<Link> link_;
  std::shared_ptr<Runner> runner_;
  Fetcher fetcher_{store_, std::bind_front(&Service::bring, this)};
};

// What can be said of the bucket from the store and the configuration alone.
void add_stored_status(const Store& store, const Config& config, ClusterStatus& status);

}  // namespace trlmdb::replication::bucket
