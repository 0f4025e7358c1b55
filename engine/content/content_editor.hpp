#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>

#include "engine/content/block_builder.hpp"

namespace trlmdb {

// A file's bytes while it is being changed: edits in memory, over a stored tree of blocks.
// The caller bounds memory by folding the edits into the tree when buffered_size() grows.
class ContentEditor {
 public:
  ContentEditor() = default;
  explicit ContentEditor(const BlockRef& base) : base_(base), size_(base.size) {}
  explicit ContentEditor(std::string_view bytes) { write(0, bytes); }

  uint64_t size() const { return size_; }
  uint64_t data_size() const;  // An upper bound on the bytes outside holes.
  size_t buffered_size() const;
  uint64_t rewritten_size() const;  // About what folding all edits would store, before compression.
  const std::optional<BlockRef>& base() const { return base_; }
  bool differs_from_base() const { return !base_ || !edits_.empty() || size_ != base_->size; }

  // These throw EFBIG past max_file_size.
  void write(uint64_t offset, std::string_view bytes);
  void resize(uint64_t size);
  void punch_hole(uint64_t offset, uint64_t count);

  // Returns how many bytes there were. `source` is not used while base() is empty.
  size_t read(const BlockSource& source, uint64_t offset, std::span<char> out) const;

  // The root of the edited content, which must not be empty. Costs about what changed.
  // Of the old chunks it needs only those that an edit touches; the others may be absent.
  // With `tail`, the bytes after the last cut go there instead of into the tree.
  BlockRef build(const BlockSource& source, BlockSink sink, std::string* tail = nullptr) const;

  // Folding goes from left to right, in steps that each rewrite a bounded amount: an edit of one byte
  // costs a whole chunk.
  bool needs_several_steps() const { return end_of_step() != UINT64_MAX; }
  bool is_scattered() const;  // Folding would rewrite much more than has changed.

  struct Step {
    BlockRef root;
    uint64_t end;      // The edits before it are in the tree,
    std::string tail;  // but for these bytes, which follow the tree.
  };
  // While more is coming, storing the file's unfinished last chunk would only leave garbage.
  enum class Tail { store, keep };
  Step build_step(const BlockSource& source, BlockSink sink, Tail tail) const;
  void take_step(const Step& step);  // Once its blocks can be read.

 private:
  struct Edit {
    uint64_t size;
    std::string bytes;  // Empty for a run of zeros.
  };
  using Edits = std::map<uint64_t, Edit>;

  // One walk over the base, which sees only the edits that begin before `end`.
  struct Pass {
    const BlockSource& source;
    BlockBuilder builder;
    uint64_t end;
    uint64_t size;
  };

  uint64_t end_of_step() const;
  BlockRef build(Pass pass, std::string* tail) const;
  Edits::const_iterator first_edit_ending_after(uint64_t offset) const;
  void erase_edits(uint64_t start, uint64_t end);
  void rebuild(Pass& pass, const BlockRef& ref, uint64_t start) const;
  void add_range(Pass& pass, uint64_t start, uint64_t end, std::string_view below) const;

  std::optional<BlockRef> base_;
  uint64_t size_ = 0;
  Edits edits_;  // By offset, never overlapping.
  size_t edited_bytes_ = 0;
};

}  // namespace trlmdb
