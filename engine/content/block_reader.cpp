#include "engine/content/block_reader.hpp"

#include <algorithm>

namespace trlmdb {

BlockReader::BlockReader(const BlockSource& source, const BlockRef& root)
    : source_(source), trail_{{0, root.size, {root}}} {}

BlockReader::Leaf BlockReader::leaf_at(uint64_t offset) {
  if (offset >= trail_.front().end) throw Error(EINVAL, "a read past the end of the content");
  while (offset < trail_.back().start || offset >= trail_.back().end) trail_.pop_back();
  while (true) {
    Leaf found{.ref = {}, .start = trail_.back().start};
    for (const BlockRef& child : trail_.back().children) {
      found.ref = child;
      if (offset < found.end()) break;
      found.start = found.end();
    }
    if (found.ref.level == 0) return found;
    trail_.push_back({found.start, found.end(), source_.load_block(found.ref).children()});
  }
}

void BlockReader::read(uint64_t offset, std::span<char> out) {
  while (!out.empty()) {
    const Leaf leaf = leaf_at(offset);
    const size_t count = std::min<uint64_t>(out.size(), leaf.end() - offset);
    if (leaf.ref.is_hole()) {
      std::memset(out.data(), 0, count);
    } else {
      try {
        source_.load_block(leaf.ref).payload(scratch_).copy(out.data(), count, offset - leaf.start);
      } catch (Absent& absent) {
        absent.root = trail_.front().children.front();
        throw;
      }
    }
    offset += count;
    out = out.subspan(count);
  }
}

bool BlockReader::same_prefix(BlockReader& other, uint64_t size) {
  std::string mine;
  std::string theirs;
  for (uint64_t offset = 0; offset < size;) {
    const Leaf left = leaf_at(offset);
    const Leaf right = other.leaf_at(offset);
    const uint64_t end = std::min({left.end(), right.end(), size});
    const bool shared = left.ref.hash == right.ref.hash && (left.start == right.start || left.ref.is_hole());
    if (!shared || left.ref.is_hole() != right.ref.is_hole()) {
      mine.resize(end - offset);
      theirs.resize(end - offset);
      read(offset, mine);
      other.read(offset, theirs);
      if (mine != theirs) return false;
    }
    offset = end;
  }
  return true;
}

}  // namespace trlmdb
