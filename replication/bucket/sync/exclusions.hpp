#pragma once

#include <map>

#include "engine/model/purge_order.hpp"
#include "engine/storage/transaction.hpp"

namespace trlmdb::replication::bucket {

// The past versions that a node does not upload, whenever and from whom it gets them: those that the bucket
// has pruned, and those that an order to purge covers, even one that this node has not obeyed.
class Exclusions {
 public:
  // From a version of a pruned log. It outlasts the epoch.
  static void note_pruned(Transaction& txn, const Operation& survivor);

  bool covers(const Transaction& txn, const Operation& op);
  bool has_dooms_at(const Transaction& txn, const Path& path);

 private:
  void follow_orders(const Transaction& txn);

  uint64_t directives_sum_ = 0;
  std::multimap<Path, Doom> dooms_;
};

}  // namespace trlmdb::replication::bucket
