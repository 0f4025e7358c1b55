#pragma once

#include <vector>

#include "engine/store/store.hpp"

namespace trlmdb {

// Stores any amount of blocks, children first, in transactions of bounded size.
class BlockImporter {
 public:
  explicit BlockImporter(Store& store)
      : store_(store), building_(store.locks().shared(Locks::Role::building)) {}

  void add(Block block);

  // Commits the rest. Pruning spares the new blocks until the result is closed.
  File finish();

 private:
  void commit();

  Store& store_;
  File building_;
  std::vector<Block> batch_;
  size_t batch_size_ = 0;
};

}  // namespace trlmdb
