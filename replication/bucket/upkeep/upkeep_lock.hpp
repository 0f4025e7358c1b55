#pragma once

#include <thread>

#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

// Keeps two nodes from pruning or repairing a bucket at once. Writers take no notice of it.
// The lock of a node that has died counts for five minutes.
class UpkeepLock {
 public:
  explicit UpkeepLock(const Context& home);  // Throws EBUSY.
  ~UpkeepLock();
  UpkeepLock(const UpkeepLock&) = delete;
  UpkeepLock& operator=(const UpkeepLock&) = delete;

  static void require_none_but_own(const Context& home);

  // Its requests fail once the lock may have lapsed, as after a suspend.
  Vault guarded_vault() const;

 private:
  bool may_have_lapsed() const;
  void renew();

  const Context& home_;
  const std::string name_;
  std::atomic<std::chrono::seconds> renewed_at_{};
  std::jthread renewer_;
};

}  // namespace trlmdb::replication::bucket
