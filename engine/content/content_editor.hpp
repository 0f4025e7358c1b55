#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>

#include "engine/content/block_builder.hpp"

namespace trlmdb {

// A file's bytes while it is being changed: edits in memory, over a stored tree of blocks.
// The caller bounds memory by calling build() when buffered_size() grows.
class ContentEditor {
 public:
  ContentEditor() = default;
  explicit ContentEditor(const BlockRef& base) : base_(base), size_(base.size) {}
  explicit ContentEditor(std::string_view bytes) { write(0, bytes); }

  uint64_t size() const { return size_; }
  uint64_t data_size() const;  // An upper bound on the bytes outside holes.
  size_t buffered_size() const;
  const std::optional<BlockRef>& base() const { return base_; }
  bool differs_from_base() const { return !base_ || !edits_.empty() || size_ != base_->size; }

  // These throw EFBIG past max_file_size.
  void write(uint64_t offset, std::string_view bytes);
  void resize(uint64_t size);
  void punch_hole(uint64_t offset, uint64_t count);

  // Returns how many bytes there were. `source` is not used while base() is empty.
  size_t read(const BlockSource& source, uint64_t offset, std::span<char> out) const;

  // The root of the edited content, which must not be empty. Costs about what changed.
  // With `tail`, the bytes after the last cut go there instead of into the tree.
  BlockRef build(const BlockSource& source, BlockSink sink, std::string* tail = nullptr) const;

 private:
  struct Edit {
    uint64_t size;
    std::string bytes;  // Empty for a run of zeros.
  };
  using Edits = std::map<uint64_t, Edit>;

  Edits::const_iterator first_edit_ending_after(uint64_t offset) const;
  void erase_edits(uint64_t start, uint64_t end);
  void rebuild(const BlockSource& source, const BlockRef& ref, uint64_t start, BlockBuilder& builder) const;
  void add_range(uint64_t start, uint64_t end, std::string_view below, BlockBuilder& builder) const;

  std::optional<BlockRef> base_;
  uint64_t size_ = 0;
  Edits edits_;  // By offset, never overlapping.
  size_t edited_bytes_ = 0;
};

}  // namespace trlmdb
