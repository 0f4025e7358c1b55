#pragma once

#include <span>

#include "replication/protocol/receiver.hpp"
#include "replication/protocol/sender.hpp"

namespace trlmdb::replication {

// This project's protocol: a sender and a receiver, with heartbeats and repairs beside them.
class NativeSession : public Session {
 public:
  NativeSession(NodeContext& node, const std::string& peer, uint64_t protocol);

  size_t message_limit() const override;
  void on_bytes() override { receiver_.on_bytes(); }
  void on_message(const Message& message) override;
  void advance() override;
  void produce(std::string& out, size_t limit) override;
  void finish() override { receiver_.finish(); }
  bool has_reached(const SyncGoal& goal) const override;
  bool expects_to_hear() const override { return true; }

  // Does nothing while earlier requests are unanswered.
  void ask_for_spares(std::span<const MendRequest> requests);
  bool awaits_spares() const { return awaited_spares_ > 0; }

  const std::string& obstacle() const { return receiver_.obstacle(); }
  std::optional<Position> acknowledged() const { return sender_.acknowledged(); }
  std::optional<int64_t> clock_skew_ms() const { return clock_skew_ms_; }

 private:
  void on_ping(Decoder& in);
  void on_spare(const MendRequest& request, std::string_view copy);

  NodeContext& node_;
  const Origin origin_;
  std::string replies_;
  Sender sender_;
  Receiver receiver_;
  std::optional<Uptime> pinged_at_;
  uint64_t asked_round_ = 0;
  uint64_t round_to_answer_ = 0;
  uint64_t answered_round_ = 0;
  Position peer_position_;  // As of answered_round_.
  std::optional<int64_t> clock_skew_ms_;
  size_t awaited_spares_ = 0;
};

}  // namespace trlmdb::replication
