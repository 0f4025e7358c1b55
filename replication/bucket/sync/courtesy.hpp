#pragma once

#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

// Decides when a node uploads what another has written and a peer has brought. It leaves that to the author
// for as long as the bucket shows progress, so that it goes up once.
class Courtesy {
 public:
  explicit Courtesy(const Context& context) : context_(context) {}

  // For the first operation that the bucket lacks.
  bool should_wait(const Transaction& txn, Position position, const Operation& op);
  void hurry() { is_hurried_ = true; }
  void stop_waiting();  // As far as this node's own writes are held up by it.

  // The author that has just been waited for in vain.
  std::optional<std::string> take_absentee() { return std::exchange(absentee_, {}); }

 private:
  const Context& context_;
  Position taken_over_until_;
  std::pair<Position, uint64_t> progress_;  // The operation, and how many of its bytes are in the bucket.
  Position log_end_;                        // As of when that last changed, like the next two.
  Uptime since_{};
  Uptime turn_{};  // Random, so that those who wait do not all take over at once.
  bool is_hurried_ = false;
  std::optional<std::string> absentee_;
};

}  // namespace trlmdb::replication::bucket
