#pragma once

#include <map>
#include <string>
#include <vector>

#include "engine/store/store.hpp"

namespace trlmdb::replication {

// Gets the blocks that this store lacks. It asks from the root down, skipping subtrees that are
// here, and stores from the chunks up, so that a cut transfer resumes where it stopped.
class BlockFetcher {
 public:
  explicit BlockFetcher(Store& store) : store_(store) {}

  void need(const Transaction& txn, const BlockRef& root);
  bool is_incomplete(const Digest& root) const;

  // The hashes to ask for next, within the protocol's window.
  std::string take_requests();

  // Throws EBADMSG unless it was asked for and is what its hash says.
  void on_block(const Digest& hash, std::string_view encoded);

  bool is_waiting() const { return requested_ > 0; }
  size_t unstored_size() const { return unstored_size_; }

  // False if pruning has taken a block that was counted on; the others are stored all the same.
  // Only starting again fetches it.
  [[nodiscard]] bool store_complete(Writer& writer) const;
  void forget_complete();  // After the commit.

 private:
  struct Wanted {
    enum class State { queued, requested, awaiting_children, complete };

    BlockRef ref;
    uint64_t root_number;
    State state = State::queued;
    std::string encoded{};
    size_t missing_children = 0;
    std::vector<Digest> parents{};
  };

  Wanted* want(const Transaction& txn, const BlockRef& ref, uint64_t root_number);
  void complete(Wanted& block);

  Store& store_;
  std::map<Digest, Wanted> wanted_;
  // The earliest root's blocks go first, since later files wait for it. Each root has a stack,
  // because going depth first bounds memory.
  std::map<uint64_t, std::vector<Digest>> queued_;
  uint64_t root_count_ = 0;
  std::vector<Digest> complete_;
  size_t requested_ = 0;
  size_t unstored_size_ = 0;
};

}  // namespace trlmdb::replication
