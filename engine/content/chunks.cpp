#include "engine/content/chunks.hpp"

#include <algorithm>

#include "engine/content/block_reader.hpp"

namespace trlmdb::chunks {

bool is_absent(const BlockSource& source, const Digest& hash) {
  return BlockView::is_absent(source.find_block(hash).value_or(""));
}

bool for_each(const BlockSource& source, const BlockRef& root, Range range,
              const std::function<bool(const BlockRef&, uint64_t)>& visit) {
  BlockReader reader(source, root);
  for (uint64_t offset = range.offset; offset < std::min(root.size, range.offset + range.size);) {
    const BlockReader::Leaf leaf = reader.leaf_at(offset);
    if (!leaf.ref.is_hole() && !visit(leaf.ref, leaf.start)) return false;
    offset = leaf.end();
  }
  return true;
}

std::vector<Digest> within(const BlockSource& source, const BlockRef& root, Range range) {
  std::vector<Digest> hashes;
  for_each(source, root, range, [&](const BlockRef& chunk, uint64_t) {
    hashes.push_back(chunk.hash);
    return true;
  });
  return hashes;
}

std::vector<Digest> absent_of(const BlockSource& source, std::vector<Digest> hashes) {
  std::erase_if(hashes, [&](const Digest& hash) { return !is_absent(source, hash); });
  return hashes;
}

Presence presence(const BlockSource& source, const BlockRef& root) {
  bool has_some = false;
  bool lacks_some = false;
  for_each(source, root, {}, [&](const BlockRef& chunk, uint64_t) {
    (is_absent(source, chunk.hash) ? lacks_some : has_some) = true;
    return !has_some || !lacks_some;
  });
  return !lacks_some ? Presence::whole : has_some ? Presence::partly : Presence::absent;
}

}  // namespace trlmdb::chunks
