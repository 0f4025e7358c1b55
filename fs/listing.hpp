#pragma once

#include <deque>
#include <functional>

#include "fs/types.hpp"

namespace trlmdb::fs {

// An open folder. The kernel resumes a listing by number; this remembers which name each recent
// number stood for, so that changes to the folder make it skip or repeat no other name.
class Listing {
 public:
  using Source = std::function<void(const ListPosition& after, const ListVisitor&)>;
  using Emit = std::function<bool(const ListEntry&, uint64_t next_offset)>;

  void read(uint64_t offset, uint64_t own_inode, uint64_t parent_inode, const Source& source,
            const Emit& emit);

 private:
  uint64_t first_count_ = 0;  // How many names come before positions_.front().
  std::deque<ListPosition> positions_{ListPosition{}};
};

}  // namespace trlmdb::fs
