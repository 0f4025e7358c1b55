#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "replication/protocol/block_fetcher.hpp"
#include "replication/protocol/early_spool.hpp"
#include "replication/protocol/setbacks.hpp"
#include "replication/protocol/spool.hpp"

namespace trlmdb::replication {

// The taking half of a session: picks from the peer's offers what this store lacks, and applies it
// in the peer's order, whole units at a time, together with the bookmark into the peer's log.
// receiver.cpp has the way that things go well, and receiver_restarts.cpp the others.
class Receiver {
 public:
  Receiver(NodeContext& node, const Partner& partner, Leftovers& leftovers, Origin origin, std::string& out);
  ~Receiver();
  Receiver(const Receiver&) = delete;
  Receiver& operator=(const Receiver&) = delete;

  void on_start(Position position);
  void on_offer(Offer offer);
  void on_answer(std::string_view bytes);
  void on_block(const Digest& hash, std::string_view encoded);
  void on_early(const Digest& hash, std::string_view encoded) { early_.add(hash, encoded); }
  void on_halt(const Halt& halt);
  void on_log_end(Position position);

  void advance();
  void hurry() { setbacks_.hurry(Setbacks::Haste::much); }

  // Goes through the peer's whole log again, and does not take pruning's marks for proof of having held
  // an amendment.
  void audit();

  // Only for status; it is saved along with the bookmark.
  void note_acknowledged(const Ack& ack) {
    marks_.acknowledged = {ack.position.number - std::min(ack.lacking, ack.position.number)};
  }
  void finish();

  const std::string& trouble() const { return setbacks_.trouble(); }
  bool takes_early_chunks() const { return partner_.gives && state_ != State::stalled && early_.has_room(); }
  uint64_t largest_answer() const { return largest_answer_; }
  std::optional<Position> holds() const;     // Of the peer's log, with nothing left out.
  std::optional<uint64_t> incoming() const;  // Nothing before the first offer.

 private:
  // An offer, on its way from being wanted to being applied.
  struct Batch {
    Place end;
    bool is_history;
    bool answered = true;
    uint64_t size = 0;
    uint64_t count = 0;
    uint64_t passed_over = 0;
    std::string answer{};
    std::vector<Digest> roots{};
    std::vector<Stamp> claims{};
  };

  enum class State { starting, running, stalled };

  // All that a new subscription forgets.
  struct Stream {
    std::deque<Offer> offers{};
    std::deque<Batch> batches{};
    std::optional<Stamp> waits_for{};
    Position offered_until{};
    uint64_t expected_size = 0;
    uint64_t received_size = 0;
    uint64_t offers_settled = 0;
    std::optional<Uptime> ready_since{};
    std::vector<Digest> spooled_roots{};
    uint64_t spooled_count = 0;
  };

  void take_in();
  void fetch_blocks();
  bool lacks(const Transaction& txn, const OperationId& id) const;
  bool must_wait_for_others(const Offer& offer, const std::vector<Stamp>& claims);
  bool want_from(const Offer& offer);
  uint64_t need_blocks(std::string_view answer, std::vector<Digest>& roots);
  bool is_awaiting() const;
  bool are_here(std::vector<Digest>& roots) const;
  void apply_ready();
  void apply(size_t count);
  void write_batches(size_t count, const arrivals::PeerMarks& marks);
  void spool_open_unit();
  void drop_front();
  void measure_pace();
  void save_progress();
  void save_marks(Writer& writer, const arrivals::PeerMarks& marks) const;

  void subscribe();
  void forget_stream();
  void start_again();
  void go_around();
  void stall(std::string trouble);
  void recover_from(const Halt& halt);
  void recover_from_full_store(const Error& error);
  void require_room_for_transfer();
  void try_again_if_due();

  NodeContext& node_;
  const Partner& partner_;
  const Origin origin_;
  std::string& out_;
  EarlySpool early_;
  BlockFetcher fetcher_;
  Setbacks setbacks_;
  File building_;  // Keeps pruning from blocks that have come ahead of their version.

  arrivals::PeerMarks marks_;
  arrivals::PeerMarks saved_marks_;
  Uptime saved_at_;
  Spool spool_;
  std::optional<Position> reached_;
  Position peer_log_end_;

  State state_ = State::starting;
  size_t starts_awaited_ = 0;
  Stream stream_;
  std::optional<Halt> halt_;
  std::optional<Stamp> last_vanished_;
  bool is_auditing_ = false;
  uint64_t largest_answer_ = 0;

  std::optional<uint64_t> bytes_per_second_;
  Uptime pace_since_;
  uint64_t pace_bytes_ = 0;
};

}  // namespace trlmdb::replication
