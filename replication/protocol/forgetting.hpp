#pragma once

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// A session's part in forgetting deletes: it passes the summary on, or has them kept for a peer that needs
// them.
class Forgetting {
 public:
  Forgetting(Store& store, const Partner& partner) : store_(store), partner_(partner) {}

  void open();  // Before the receiver reads its bookmark.
  void on_summary(std::string_view summary);
  void produce(const Transaction& txn, const std::function<bool(Position)>& has_delivered, std::string& out);

 private:
  Store& store_;
  const Partner& partner_;
  uint64_t revision_ = 0;
  std::string summary_;  // It holds for the peer once that has the log up to here:
  Position valid_at_;
};

}  // namespace trlmdb::replication
