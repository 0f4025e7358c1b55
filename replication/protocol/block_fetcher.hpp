#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "replication/protocol/early_spool.hpp"

namespace trlmdb::replication {

// Gets the blocks that this store lacks. It asks from the root down, skipping subtrees that are
// here, and stores from the chunks up, so that a cut transfer resumes where it stopped. Sessions that
// fetch one file share its chunks out, each taking as many as its link carries.
class BlockFetcher {
 public:
  // One version's content, on its way.
  struct Transfer {
    Stamp stamp;
    Path path;
    uint64_t size;
    uint64_t number;
    uint64_t missing = 0;  // Bytes of content. It falls as lists show what is here already.
    uint64_t fetched = 0;
    uint64_t fetched_as_stored = 0;
  };

  static constexpr size_t max_unstored_size = size_t{8} << 20;  // It asks for no more until they are stored.

  BlockFetcher(NodeContext& node, Leftovers& leftovers, EarlySpool& early)
      : node_(node), leftovers_(leftovers), early_(early) {}
  ~BlockFetcher() { node_.claimed_chunks.release_all(this); }
  BlockFetcher(const BlockFetcher&) = delete;
  BlockFetcher& operator=(const BlockFetcher&) = delete;

  void need(const Transaction& txn, const Operation& version);
  bool is_incomplete(const Digest& root) const;

  // The hashes to ask for next.
  std::string take_requests();

  // Throws EBADMSG unless it was asked for and is what its hash says.
  void on_block(const Digest& hash, std::string_view encoded);

  bool is_waiting() const { return requested_ > 0; }
  bool waits_for_other_sessions() const { return requested_ == 0 && !left_to_others_.empty(); }
  size_t unstored_size() const { return unstored_size_; }
  const Transfer* transfer_of(const Digest& hash) const;
  const Transfer* current_transfer() const { return current_.get(); }  // That of the last block.

  // False if pruning has taken a block that was counted on; the others are stored all the same.
  // Only starting again fetches it.
  [[nodiscard]] bool store_complete(Writer& writer);
  void forget_complete();  // After the commit.

  // Forgets everything, but for the lists that have come.
  void abandon();

 private:
  struct Wanted {
    enum class State { queued, requested, awaiting_children, complete };

    BlockRef ref;
    std::shared_ptr<Transfer> transfer;
    State state = State::queued;
    std::string encoded{};  // Stays empty if another session brought it.
    size_t missing_children = 0;
    std::vector<Digest> parents{};
  };

  Wanted* want(const Transaction& txn, const BlockRef& ref, const std::shared_ptr<Transfer>& transfer);
  bool request(const Transaction& txn, const Digest& hash, std::string& hashes);
  void accept(const Transaction& txn, Wanted& block, std::string_view encoded);
  void take_in(const Transaction& txn, Wanted& block, std::string_view encoded);
  void complete(Wanted& block);
  size_t allowance();
  void verify_arrivals();

  NodeContext& node_;
  Leftovers& leftovers_;
  EarlySpool& early_;
  std::map<Digest, Wanted> wanted_;
  // The earliest transfer's blocks go first, since later files wait for it. Each has a stack,
  // because going depth first bounds memory.
  std::map<uint64_t, std::vector<Digest>> queued_;
  std::vector<Digest> left_to_others_;
  uint64_t transfer_count_ = 0;
  std::shared_ptr<Transfer> current_;
  std::vector<Digest> complete_;
  std::vector<Digest> unverified_;  // Chunks wait to be hashed together, but never until they are stored.
  bool has_met_forgery_ = false;    // Then nothing more is stored.
  size_t requested_ = 0;
  size_t unstored_size_ = 0;
  std::deque<Uptime> arrival_times_;  // Of the last second.
};

}  // namespace trlmdb::replication
