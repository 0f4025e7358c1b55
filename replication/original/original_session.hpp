#pragma once

#include <set>
#include <vector>

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// The original's protocol, over its db_nodes and db_node_time. It carries the puts and deletes of
// regular files, one at a time, and nothing else.
class OriginalSession : public Session {
 public:
  OriginalSession(NodeContext& node, std::string peer);

  size_t message_limit() const override { return max_original_message_size; }
  void on_bytes() override { heard_at_ = node_.clock(); }
  void on_message(const Message& message) override;
  void advance() override;
  void produce(std::string& out, size_t limit) override;
  bool has_reached(const SyncGoal& goal) const override;
  bool expects_to_hear() const override { return !unacknowledged_.empty(); }

 private:
  struct Received {
    Operation op;
    std::string value;
  };

  bool send_operation(const Transaction& txn, const Stamp& stamp, std::string& out);

  NodeContext& node_;
  const std::string peer_;
  std::vector<Received> received_;
  size_t received_size_ = 0;
  std::vector<Stamp> settled_;         // Their rows can go.
  std::vector<Stamp> to_acknowledge_;  // Once they are committed.
  std::string replies_;
  std::set<Stamp> unacknowledged_;
  std::optional<Position> drained_at_;  // The log's end when there was last nothing more to send.
  Uptime heard_at_;
};

}  // namespace trlmdb::replication
