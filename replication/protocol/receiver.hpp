#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "replication/protocol/block_fetcher.hpp"
#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// The taking half of a session: picks from the peer's offers what this store lacks, and applies it
// in the peer's order, whole transactions at a time, together with the bookmark into the peer's log.
class Receiver {
 public:
  Receiver(NodeContext& node, std::string peer, Origin origin, std::string& out);
  ~Receiver();
  Receiver(const Receiver&) = delete;
  Receiver& operator=(const Receiver&) = delete;

  void on_bytes();
  void on_offer(Offer offer);
  void on_answer(std::string_view bytes);
  void on_block(const Digest& hash, std::string_view encoded) { fetcher_.on_block(hash, encoded); }

  void advance();

  // Only for status; it is saved along with the bookmark.
  void note_acknowledged(Position position) { marks_.acknowledged = position; }
  void finish();

  const std::string& obstacle() const { return obstacle_; }  // Why it takes nothing in for now.
  uint64_t expected_size() const { return expected_size_; }
  std::optional<Position> reached() const { return reached_; }  // In the peer's log.

 private:
  // An offer, on its way from being wanted to being applied.
  struct Batch {
    Bookmark end;
    bool ends_inside_transaction;
    bool answered = true;
    uint64_t size = 0;
    std::string answer{};
    std::vector<Digest> roots{};
    std::vector<Stamp> claims{};
  };

  void take_in();
  bool want_from(const Offer& offer);
  bool is_claimed_elsewhere(const Stamp& stamp) const;
  bool is_awaiting() const;
  size_t count_ready();
  void apply_ready();
  void apply(size_t count);
  void apply_answer(Writer& writer, std::string_view answer, std::optional<uint64_t>& transaction) const;
  void spool_front();
  void drop_front();
  void release_claims(std::vector<Stamp>& claims);
  void save_progress();

  NodeContext& node_;
  const std::string peer_;
  const Origin origin_;
  std::string& out_;
  BlockFetcher fetcher_;
  File building_;  // Keeps pruning from blocks that have come ahead of their version.

  std::deque<Offer> offers_;
  std::optional<Stamp> waits_for_;
  std::deque<Batch> batches_;
  uint64_t expected_size_ = 0;
  Uptime last_progress_{};
  Uptime paused_until_{};
  std::string obstacle_;
  std::optional<Uptime> ready_since_;

  File spool_;  // The start of a transaction that is larger than one offer.
  std::vector<size_t> spooled_sizes_;
  std::vector<Stamp> spooled_claims_;
  bool inside_transaction_ = false;

  arrivals::PeerMarks marks_;
  arrivals::PeerMarks saved_marks_;
  Uptime saved_at_;
  std::optional<Position> reached_;
};

}  // namespace trlmdb::replication
