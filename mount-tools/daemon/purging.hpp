#pragma once

#include <mutex>
#include <thread>

#include "engine/upkeep/purge.hpp"

namespace trlmdb::tools {

// As purge::finish(), with the journal of the store's mount and the spools of cut transfers.
void finish_purges(Store& store, const Progress& progress);

// Goes on with purges that were cut off, and obeys or announces the orders of other nodes. Thread-safe.
class Purging {
 public:
  explicit Purging(Store& store);

  void set_obedience(bool obeys) { obeys_ = obeys; }
  void catch_up(const Progress& progress);  // It does so every few seconds by itself.

 private:
  void take_orders(const Progress& progress);

  Store& store_;
  std::atomic<bool> obeys_ = false;
  std::mutex mutex_;
  std::pair<uint64_t, bool> considered_{};  // The directives' sum, and whether it obeyed then.
  size_t announced_ = 0;
  std::string trouble_;
  std::jthread thread_;
};

}  // namespace trlmdb::tools
