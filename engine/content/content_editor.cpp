#include "engine/content/content_editor.hpp"

#include <algorithm>

#include "engine/content/block_reader.hpp"

namespace trlmdb {
namespace {

// Small sequential writes share one edit up to this size; growing it further would only copy.
constexpr size_t merge_limit = size_t{128} << 10;
constexpr size_t edit_overhead = 128;

void check_size(uint64_t offset, uint64_t count) {
  if (offset > max_file_size || count > max_file_size - offset) {
    throw Error(EFBIG, "a file cannot exceed 1 TiB");
  }
}

}  // namespace

uint64_t ContentEditor::data_size() const {
  return std::min(size_, (base_ ? base_->data_size : 0) + edited_bytes_);
}

size_t ContentEditor::buffered_size() const {
  return edited_bytes_ + edits_.size() * edit_overhead;
}

ContentEditor::Edits::const_iterator ContentEditor::first_edit_ending_after(uint64_t offset) const {
  auto edit = edits_.upper_bound(offset);
  if (edit == edits_.begin()) return edit;
  const auto before = std::prev(edit);
  return before->first + before->second.size > offset ? before : edit;
}

void ContentEditor::erase_edits(uint64_t start, uint64_t end) {
  for (auto next = first_edit_ending_after(start); next != edits_.end() && next->first < end;) {
    const auto node = edits_.extract(next++);
    const uint64_t at = node.key();
    const Edit& edit = node.mapped();
    const auto keep = [&](uint64_t from, uint64_t to) {
      if (from >= to) return;
      Edit part{to - from, edit.bytes.empty() ? "" : edit.bytes.substr(from - at, to - from)};
      edited_bytes_ += part.bytes.size();
      edits_.emplace(from, std::move(part));
    };
    edited_bytes_ -= edit.bytes.size();
    keep(at, start);
    keep(end, at + edit.size);
  }
}

void ContentEditor::write(uint64_t offset, std::string_view bytes) {
  check_size(offset, bytes.size());
  if (bytes.empty()) return;
  const uint64_t end = offset + bytes.size();
  size_ = std::max(size_, end);

  if (auto within = edits_.upper_bound(offset); within != edits_.begin()) {
    auto& [at, edit] = *--within;
    if (end <= at + edit.bytes.size()) {
      bytes.copy(&edit.bytes[offset - at], bytes.size());
      return;
    }
  }
  erase_edits(offset, end);
  edited_bytes_ += bytes.size();
  if (auto before = edits_.lower_bound(offset); before != edits_.begin()) {
    auto& [at, edit] = *--before;
    if (at + edit.bytes.size() == offset && edit.size + bytes.size() <= merge_limit) {
      edit.size = edit.bytes.append(bytes).size();
      return;
    }
  }
  edits_.emplace(offset, Edit{bytes.size(), std::string(bytes)});
}

void ContentEditor::punch_hole(uint64_t offset, uint64_t count) {
  check_size(offset, count);
  const uint64_t end = std::min(offset + count, size_);
  if (offset >= end) return;
  erase_edits(offset, end);
  if (base_ && offset < base_->size) edits_.emplace(offset, Edit{end - offset, {}});
}

void ContentEditor::resize(uint64_t size) {
  check_size(size, 0);
  if (size == 0) *this = ContentEditor();
  // What is cut off must read as zeros if the file grows again.
  if (size < size_) punch_hole(size, size_ - size);
  size_ = size;
}

size_t ContentEditor::read(const BlockSource& source, uint64_t offset, std::span<char> out) const {
  if (offset >= size_) return 0;
  out = out.first(std::min<uint64_t>(out.size(), size_ - offset));
  const uint64_t end = offset + out.size();
  const size_t stored = base_ && offset < base_->size ? std::min(end, base_->size) - offset : 0;
  if (base_ && stored > 0) BlockReader(source, *base_).read(offset, out.first(stored));
  std::ranges::fill(out.subspan(stored), '\0');
  for (auto next = first_edit_ending_after(offset); next != edits_.end() && next->first < end; ++next) {
    const auto& [at, edit] = *next;
    const uint64_t from = std::max(at, offset);
    const std::span<char> part = out.subspan(from - offset, std::min(end, at + edit.size) - from);
    if (edit.bytes.empty()) {
      std::ranges::fill(part, '\0');
    } else {
      edit.bytes.copy(part.data(), part.size(), from - at);
    }
  }
  return out.size();
}

BlockRef ContentEditor::build(const BlockSource& source, BlockSink sink, std::string* tail) const {
  BlockBuilder builder(std::move(sink));
  if (base_) rebuild(source, *base_, 0, builder);
  add_range(base_ ? base_->size : 0, size_, {}, builder);
  if (tail != nullptr) *tail = builder.take_tail();
  return builder.finish();
}

void ContentEditor::rebuild(const BlockSource& source, const BlockRef& ref, uint64_t start,
                            BlockBuilder& builder) const {
  const uint64_t end = std::min(start + ref.size, size_);
  if (start >= end) return;
  const auto edit = first_edit_ending_after(start);
  const bool replaced =
      edit != edits_.end() && edit->first <= start && edit->first + edit->second.size >= end;
  if (ref.is_hole() || replaced) return add_range(start, end, {}, builder);

  const bool untouched = end == start + ref.size && (edit == edits_.end() || edit->first >= end);
  if (untouched && builder.try_reuse(ref)) return;
  const BlockView block = source.load_block(ref);
  if (ref.level == 0) {
    if (untouched && ref.unfinished) builder.offer_tail_piece(ref);
    std::string scratch;
    return add_range(start, end, block.payload(scratch), builder);
  }
  for (const BlockRef& child : block.children()) {
    rebuild(source, child, start, builder);
    start += child.size;
  }
}

// Adds the edits in the range, and between them the bytes of `below`, or zeros if it is empty.
void ContentEditor::add_range(uint64_t start, uint64_t end, std::string_view below,
                              BlockBuilder& builder) const {
  uint64_t done = start;
  const auto add_until = [&](uint64_t until, std::string_view bytes, uint64_t bytes_start) {
    if (until <= done) return;
    if (bytes.empty()) {
      builder.add_zeros(until - done);
    } else {
      builder.add_bytes(bytes.substr(done - bytes_start, until - done));
    }
    done = until;
  };
  for (auto next = first_edit_ending_after(start); next != edits_.end() && next->first < end; ++next) {
    const auto& [at, edit] = *next;
    add_until(at, below, start);
    add_until(std::min(end, at + edit.size), edit.bytes, at);
  }
  add_until(end, below, start);
}

}  // namespace trlmdb
