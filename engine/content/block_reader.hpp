#pragma once

#include <span>
#include <string>
#include <vector>

#include "engine/model/block.hpp"

namespace trlmdb {

// Random access to one tree of blocks. It remembers its way down, so reading on is cheap.
// Borrows the source; throws EBADMSG on damage.
class BlockReader {
 public:
  BlockReader(const BlockSource& source, const BlockRef& root);

  // A chunk or a hole, and where in the file it starts.
  struct Leaf {
    BlockRef ref;
    uint64_t start = 0;

    uint64_t end() const { return start + ref.size; }
  };

  // Both require a range within the content.
  Leaf leaf_at(uint64_t offset);
  void read(uint64_t offset, std::span<char> out);

  // Whether both contents begin with the same `size` bytes. Skips what they share.
  bool same_prefix(BlockReader& other, uint64_t size);

 private:
  struct List {
    uint64_t start;
    uint64_t end;
    std::vector<BlockRef> children;
  };

  const BlockSource& source_;
  std::vector<List> trail_;
  std::string scratch_;
};

}  // namespace trlmdb
