#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "replication/protocol/offers.hpp"
#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// The giving half of a session: offers the arrival log, and sends what the peer asks for.
// It reads committed state only, so all that it sends is durable. Requests are only noted here, and
// answered in produce_one(), so a peer that does not read costs no memory.
class Sender {
 public:
  // What arrived with `origin` came from this peer, and is not offered back.
  Sender(NodeContext& node, Origin origin, uint64_t protocol)
      : node_(node), origin_(origin), protocol_(protocol), next_early_(node.store.early_chunks().end()) {}

  void on_subscribe(const Place& place);
  void on_want(std::string_view bitmap);
  void on_ack(const Ack& ack);
  void on_fetch(std::string_view hashes);
  void on_mend(MendRequest request);

  // Appends one message, if there is anything to say. `window` is what the link carries in a moment.
  bool produce_one(const Transaction& txn, uint64_t window, std::string& out);

  // Likewise, for a link that has nothing better to carry: a chunk of a file that is still being written.
  bool produce_early(const Transaction& txn, std::string& out);

  const std::optional<Ack>& acknowledged() const { return acknowledged_; }
  bool has_delivered(Position position) const {
    return acknowledged_ && acknowledged_->position >= position && acknowledged_->lacking == 0;
  }
  const std::string& trouble() const { return trouble_; }  // What it cannot send.

 private:
  struct Slot {
    Position position;
    uint64_t unit;
    std::string captured{};  // Its delivery. A file with no history may change faster than the peer can ask.
  };

  struct Request {
    std::vector<Slot> slots;
    bool is_history;
    bool follows_omissions;      // The parents of its versions may have been left out.
    bool was_delivered = false;  // Unasked, with its offer.
  };

  // These return why they cannot, if so.
  std::optional<Halt> send_offer(const Transaction& txn, uint64_t window, std::string& out);
  std::optional<Halt> deliver(const Transaction& txn, const Request& request, const Slot& slot,
                              Encoder& answer);
  std::string deliver_unasked(const Transaction& txn, const Offer& offer, const Request& request);
  void capture(const Transaction& txn, const Request& request, Slot& slot);
  std::optional<Halt> send_answer(const Transaction& txn, std::string& out);
  std::optional<Halt> send_block(const Transaction& txn, std::string& out);
  std::optional<Halt> await_absent(const Transaction& txn);
  static void send_spare(const Transaction& txn, const MendRequest& request, std::string& out);
  void halt(const Transaction& txn, const Halt& why, std::string& out);
  void note_damage(const std::string& what, const std::optional<MendRequest>& request);

  NodeContext& node_;
  const Origin origin_;
  const uint64_t protocol_;
  Position offers_back_until_;
  std::optional<Ack> acknowledged_;
  std::deque<MendRequest> mends_;
  std::string trouble_;
  Position troubled_at_;
  Uptime paused_until_{};
  size_t starts_owed_ = 0;
  EarlyChunks::Cursor next_early_;

  // All that a new subscription or a halt forgets.
  struct Stream {
    Place offered;
    uint64_t unit = 0;
    uint64_t offers_made = 0;
    uint64_t offers_of_the_log = 0;  // How many had been made when the last was not of history.
    uint64_t wants_received = 0;
    bool was_at_end = false;
    uint64_t stride = 1;  // Grows while the peer wants nothing, and makes offers longer.
    std::deque<Request> unanswered_offers{};
    std::deque<Request> wants{};
    std::deque<Digest> fetches{};
    std::multimap<Position, Locks::Pin> pins{};  // For what was captured, until it is acknowledged.
  };
  std::optional<Stream> stream_;
};

}  // namespace trlmdb::replication
