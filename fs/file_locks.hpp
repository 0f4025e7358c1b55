#pragma once

#include <sys/types.h>

#include <functional>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/types.hpp"

namespace trlmdb::fs {

// flock() and fcntl() locks among the programs on this mount. The kernel would keep them for each of its
// inodes, but a file has two of those while a reader keeps an older version. Thread-safe.
class FileLocks {
 public:
  enum class Family { flock, record };  // They do not see each other.
  enum class Type { none, shared, exclusive };

  struct Lock {
    Family family;
    Type type;
    uint64_t owner;
    HandleId handle;
    pid_t process = 0;
    uint64_t first = 0;
    uint64_t last = UINT64_MAX;
  };

  // A request that may wait. `answer` gets 0 or an errno, once, from any thread.
  struct Patience {
    const void* request;
    std::function<void(int)> answer;
    std::function<bool()> is_interrupted;
  };

  std::optional<Lock> obstacle(uint64_t inode, const Lock& wanted);
  bool try_set(uint64_t inode, const Lock& wanted);
  void set(uint64_t inode, const Lock& wanted, const Patience& patience);

  void interrupt(const void* request);
  void interrupt_all();
  void release_records_of(uint64_t inode, uint64_t owner);
  void release_handle(uint64_t inode, HandleId handle);

 private:
  struct Waiter {
    uint64_t inode;
    Lock wanted;
    Patience patience;
  };

  const Lock* find_obstacle(uint64_t inode, const Lock& wanted) const;
  bool take(uint64_t inode, const Lock& wanted);
  void put(uint64_t inode, const Lock& lock);
  bool would_deadlock(uint64_t inode, const Lock& wanted) const;
  void release_if(uint64_t inode, const std::function<bool(const Lock&)>& matches);
  void serve_waiters(std::unique_lock<std::mutex>& guard, uint64_t inode);
  void interrupt_if(const std::function<bool(const Waiter&)>& matches);

  std::mutex mutex_;
  std::map<uint64_t, std::vector<Lock>> held_;
  std::list<Waiter> waiters_;
};

}  // namespace trlmdb::fs
