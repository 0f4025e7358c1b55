#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <thread>

#include "engine/store/store.hpp"

namespace trlmdb {

// Blocks on their way into the store: a whole tree, but for what it shares with pinned ones.
struct BlockBatch {
  std::vector<Block> blocks;  // Children first.
  std::vector<Locks::Pin> pins;
  size_t size = 0;
  EarlyChunks::WeakSave save{};  // If peers may have the chunks before it is finished.
};

// How far the journal and the queue of block batches have got.
struct Ticket {
  uint64_t record = 0;
  uint64_t batch = 0;
};

// Group commit: a thread that moves the journal's records, and block batches too large for the
// journal, into LMDB. It commits at once when idle, and gathers for longer as the load goes on.
// Thread-safe.
class Committer {
 public:
  explicit Committer(Store& store);
  ~Committer();  // Commits what is left, if it can.
  Committer(const Committer&) = delete;
  Committer& operator=(const Committer&) = delete;

  // A draft need not be committed soon: the journal protects it, and its version follows.
  void record_appended(uint64_t sequence, bool is_draft);
  uint64_t enqueue(std::shared_ptr<const BlockBatch> batch);  // Returns its number.

  Ticket submitted() const;
  Ticket committed() const { return {committed_record_, committed_batch_}; }

  // Hurries the commit and waits for it. Throws the reason if an attempt fails.
  void await(Ticket ticket);
  bool await_for(Ticket ticket, std::chrono::milliseconds patience);  // Returns false instead.
  void throw_if_failing() const;
  bool is_failing() const { return failing_; }

 private:
  using Batches = std::vector<std::shared_ptr<const BlockBatch>>;

  void run();
  void commit_at_once(const Batches& batches, uint64_t last_record, uint64_t& reached);
  void commit_in_steps(const Batches& batches, uint64_t last_record, uint64_t& reached);
  void commit(std::unique_lock<std::mutex>& lock);

  Store& store_;
  mutable std::mutex mutex_;
  std::condition_variable wake_;
  std::condition_variable done_;
  Ticket submitted_;
  uint64_t due_record_ = 0;
  std::deque<std::shared_ptr<const BlockBatch>> batches_;
  std::atomic<uint64_t> committed_record_ = 0;
  std::atomic<uint64_t> committed_batch_ = 0;
  std::atomic<bool> failing_ = false;
  Error failure_{0, ""};
  uint64_t failures_ = 0;
  bool hurry_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace trlmdb
