#pragma once

#include <string>

#include "engine/store/writer.hpp"

// Taking in what the original trlmdb has written to a store that it shares with this library.
namespace trlmdb::original {

// Indexes what the original added, a bounded batch for each call to step().
class Adoption {
 public:
  explicit Adoption(const Transaction& txn);
  bool step(Writer& writer);  // False when there is no more to do.

 private:
  std::string after_;
  bool from_start_;
};

}  // namespace trlmdb::original
