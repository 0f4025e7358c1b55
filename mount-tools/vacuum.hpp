#pragma once

#include <chrono>
#include <thread>

#include "engine/prune.hpp"

namespace trlmdb::tools {

// Prunes in the background, once every interval, until it is destroyed.
class Vacuum {
 public:
  Vacuum(Store& store, const Retention& retention, std::chrono::milliseconds interval);

 private:
  std::jthread thread_;
};

}  // namespace trlmdb::tools
