#pragma once

#include <span>

#include "replication/protocol/channel.hpp"
#include "replication/protocol/directive_exchange.hpp"
#include "replication/protocol/forgetting.hpp"
#include "replication/protocol/receiver.hpp"
#include "replication/protocol/sender.hpp"

namespace trlmdb::replication {

// This project's protocol: a sender and a receiver, with heartbeats and repairs beside them.
class NativeSession : public Session {
 public:
  // Until open(), it exchanges heartbeats and no data.
  NativeSession(NodeContext& node, Partner partner);
  void open();
  bool is_open() const { return receiver_.has_value(); }

  size_t message_limit() const override;
  void on_message(const Message& message) override;
  void advance() override;
  void produce(std::string& out, size_t limit) override;
  void finish() override;
  bool has_reached(const SyncGoal& goal) const override;
  bool expects_to_hear() const override { return true; }

  // Does nothing while earlier requests are unanswered.
  void ask_for_spares(std::span<const MendRequest> requests);
  bool awaits_spares() const { return awaited_spares_ > 0; }

  // Sends a `roll` message once the peer holds all that this node holds now.
  void send_behind_data(std::string roll);
  std::vector<std::string> take_rolls() { return std::exchange(rolls_received_, {}); }

  const Partner& partner() const { return partner_; }
  Origin origin() const { return origin_; }
  std::string trouble() const;  // What is stuck in either direction, and what to do.
  bool differs() const { return differs_; }
  const std::optional<Ack>& acknowledged() const { return sender_.acknowledged(); }
  std::optional<uint64_t> incoming() const { return receiver_ ? receiver_->incoming() : std::nullopt; }
  std::optional<int64_t> clock_skew_ms() const { return clock_skew_ms_; }

 private:
  void dispatch(const Message& message);
  Receiver& receiver();
  void on_ping(Decoder& in);
  void on_spare(const MendRequest& request, std::string_view copy);
  void compare_trees();
  void produce_heartbeats(std::string& out, bool may_end_rounds);
  bool has_delivered(Position position) const { return !partner_.takes || sender_.has_delivered(position); }

  NodeContext& node_;
  const Partner partner_;
  const Origin origin_;
  const std::shared_ptr<Leftovers> leftovers_;
  std::string replies_;
  std::optional<Channel> channel_;  // Protocol 1 has none.
  DirectiveExchange directives_;
  Forgetting forgetting_;
  Sender sender_;
  std::optional<Receiver> receiver_;
  uint64_t produced_ = 0;
  uint64_t window_without_channel_;

  std::optional<Uptime> pinged_at_;
  uint64_t asked_round_ = 0;
  uint64_t round_to_answer_ = 0;
  uint64_t answered_round_ = 0;
  Position peer_position_;  // As of answered_round_.
  std::optional<int64_t> clock_skew_ms_;
  size_t awaited_spares_ = 0;

  std::optional<Report> own_report_;
  Report peers_report_;
  bool differs_ = false;

  std::deque<std::pair<Position, std::string>> rolls_to_send_;
  std::vector<std::string> rolls_received_;
};

}  // namespace trlmdb::replication
