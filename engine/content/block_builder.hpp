#pragma once

#include <array>
#include <functional>
#include <string>
#include <vector>

#include "engine/model/block.hpp"

namespace trlmdb {

// Gets each new block after all the blocks it refers to, on the thread that calls the builder.
using BlockSink = std::function<void(Block)>;

// Builds a tree of blocks from left to right. Chunks and lists both end where their content says,
// so after an edit the cuts fall back into their old places and the rest of the old tree is reused.
class BlockBuilder {
 public:
  explicit BlockBuilder(BlockSink sink) : sink_(std::move(sink)) {}

  void add_bytes(std::string_view bytes);
  void add_zeros(uint64_t count);

  // Takes a subtree of an older version whole, if it stands at a cut. Otherwise the caller adds
  // its children, or its bytes.
  // In content that repeats itself the cuts may never fall back into place, so it soon forces one.
  bool try_reuse(const BlockRef& subtree);
  void force_reuse(const BlockRef& chunk);  // For one whose bytes cannot be read.
  void note_edit() { misses_ = {}; }

  // Says that the bytes about to be added are this stored, unfinished chunk. If they still end up
  // in the file's tail it is kept, so that a small append stores little more than its own bytes.
  void offer_tail_piece(const BlockRef& piece);

  // Takes back the bytes after the last cut, unless they are all there is.
  std::string take_tail();

  // Requires that something was added.
  BlockRef finish();

 private:
  struct Piece {
    uint64_t start;
    BlockRef ref;
  };

  struct Chunk {
    std::string bytes;
    bool unfinished;
  };

  size_t find_cut(std::string_view bytes);
  void cut(std::string chunk, bool unfinished);
  void encode_queued();
  void add_subtree(const BlockRef& ref);
  void add_ref(const BlockRef& ref);
  void close_list(size_t level, bool unfinished);
  void finish_tail();

  BlockSink sink_;
  uint64_t size_ = 0;
  std::string uncut_;
  uint64_t rolling_hash_ = 0;
  std::vector<Chunk> queued_;  // Cut, and waiting to be hashed and compressed together.
  size_t queued_size_ = 0;
  std::array<uint8_t, max_level + 1> misses_{};  // By level: subtrees in a row that could not be reused.
  std::vector<Piece> tail_pieces_;
  std::vector<std::vector<BlockRef>> open_lists_;  // By the level of their children.
};

}  // namespace trlmdb
