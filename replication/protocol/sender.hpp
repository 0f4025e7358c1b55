#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "engine/store/store.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {

// The giving half of a session: offers the arrival log, and sends what the peer asks for.
// It reads committed state only, so all that it sends is durable. Requests are only noted here, and
// answered in produce(), so a peer that does not read costs no memory.
class Sender {
 public:
  // What arrived with `origin` came from this peer, and is not offered back.
  Sender(const Store& store, Origin origin, uint64_t protocol)
      : store_(store), origin_(origin), protocol_(protocol) {}

  void on_subscribe(const Bookmark& bookmark);
  void on_want(std::string_view bitmap);
  void on_ack(Position position) { acknowledged_ = position; }
  void on_fetch(std::string_view hashes);
  void on_mend(MendRequest request);

  // Appends messages until `out` has about `limit` bytes, or there is nothing to say.
  void produce(std::string& out, size_t limit);

  // How far in this store's log the peer is known to hold everything.
  std::optional<Position> acknowledged() const { return acknowledged_; }

 private:
  bool send_offer(const Transaction& txn, std::string& out);
  void send_answer(const Transaction& txn, const std::vector<Position>& wanted, std::string& out) const;
  static void send_block(const Transaction& txn, const Digest& hash, std::string& out);
  static void send_spare(const Transaction& txn, const MendRequest& request, std::string& out);

  const Store& store_;
  const Origin origin_;
  const uint64_t protocol_;
  std::optional<Position> offered_;
  std::optional<Position> acknowledged_;
  bool has_offered_ = false;
  bool inside_transaction_ = false;
  std::deque<std::vector<Position>> unanswered_offers_;
  std::deque<std::vector<Position>> wants_;
  std::deque<Digest> fetches_;
  std::deque<MendRequest> mends_;
};

}  // namespace trlmdb::replication
