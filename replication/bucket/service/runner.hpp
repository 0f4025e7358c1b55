#pragma once

#include <condition_variable>
#include <thread>

#include "engine/store/commit_watcher.hpp"
#include "replication/bucket/service/link.hpp"
#include "replication/bucket/sync/syncer.hpp"
#include "replication/node/peer_status.hpp"

namespace trlmdb::replication::bucket {

// Runs a Syncer on a thread of its own, and decides when it polls, uploads and tries again.
// While another process has the store's role for that, it waits for it to end. Thread-safe.
class Runner {
 public:
  Runner(std::shared_ptr<Link> link, std::chrono::milliseconds poll_interval,
         std::optional<uint64_t> cache_size);
  ~Runner();
  Runner(const Runner&) = delete;
  Runner& operator=(const Runner&) = delete;

  bool has_role() const { return has_role_; }
  void add_live_status(PeerStatus& bucket);

  enum class Goal {
    uploaded,   // The bucket holds what this node held at the call. It gives up at the first failure.
    looked_at,  // The same, after a look at the bucket, and whatever has failed before.
    in_step,    // And the node what the bucket did, which has lost nothing.
  };
  bool await(Goal goal, const Cancelled& give_up);

 private:
  struct Report {
    uint64_t answered = 0;  // The last request that a whole turn has followed.
    std::optional<Position> uploaded{};
    bool is_reached = false;
    bool has_failed = false;
    bool is_filled = false;
    std::string trouble{};
    uint64_t incoming = 0;
    std::optional<Instant> last_seen{};
  };

  void run();
  void step();
  void sleep();
  void look(bool is_asked);
  void turn(bool is_asked, Report& report);
  void publish(const Report& report);

  const std::shared_ptr<Link> link_;
  Store& store_;
  const Uptime poll_interval_;
  const std::optional<uint64_t> cache_size_;
  CommitWatcher watcher_;
  std::optional<File> role_;
  std::atomic<bool> has_role_ = false;
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<uint64_t> last_thorough_request_ = 0;
  std::atomic<int> waiters_ = 0;
  std::atomic<bool> is_urgent_ = false;

  // The thread's own.
  Syncer syncer_;
  Position seen_;
  uint64_t seen_directives_ = 0;
  Uptime next_turn_{};
  Uptime next_poll_{};
  Uptime next_audit_{};
  Uptime last_turn_{};
  Uptime last_upload_{};
  Uptime backoff_{};

  std::mutex mutex_;
  std::condition_variable reported_;
  Report report_;  // Only the thread changes it.
  std::thread thread_;
};

}  // namespace trlmdb::replication::bucket
