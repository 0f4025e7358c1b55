#pragma once

#include <string>
#include <string_view>

#include "engine/base/file.hpp"

namespace trlmdb::tools {

// Output that never waits for its reader. A command prints from inside a transaction, and while that is
// open the store can reuse no page. What a pager has not taken yet waits in memory, and past a few
// megabytes in a temporary file.
class OutputQueue {
 public:
  explicit OutputQueue(int descriptor) : descriptor_(descriptor) {}

  // All throw if the output is closed or full.
  void add(std::string_view text);
  void offer();  // Writes what the reader takes at once.
  void drain();  // Waits until it has taken everything.

 private:
  enum class Patience { none, endless };
  void write(Patience patience);
  bool try_spool();

  int descriptor_;
  std::string front_;  // It goes out in this order: front_, the spool, back_.
  size_t front_written_ = 0;
  File spool_;
  uint64_t spool_read_ = 0;
  uint64_t spool_size_ = 0;
  std::string back_;
  size_t added_since_offer_ = 0;
};

}  // namespace trlmdb::tools
