#include "engine/content/content_editor.hpp"

#include <algorithm>

#include "engine/content/block_reader.hpp"
#include "engine/content/chunks.hpp"

namespace trlmdb {
namespace {

// Small sequential writes share one edit up to this size; growing it further would only copy.
constexpr size_t merge_limit = size_t{128} << 10;
constexpr size_t edit_overhead = 128;
constexpr uint64_t rewritten_per_step = uint64_t{5} << 20;
constexpr uint64_t rewritten_around_an_edit = uint64_t{96} << 10;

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

uint64_t ContentEditor::rewritten_size() const {
  const uint64_t around_edits = is_scattered() && base_ ? edits_.size() * rewritten_around_an_edit : 0;
  return std::min(data_size(), edited_bytes_ + around_edits);
}

bool ContentEditor::is_scattered() const {
  return edits_.size() * rewritten_around_an_edit > 2 * edited_bytes_;
}

uint64_t ContentEditor::end_of_step() const {
  uint64_t cost = 0;
  uint64_t done = 0;
  for (const auto& [at, edit] : edits_) {
    if (at >= size_) break;
    if (cost >= rewritten_per_step) return at;
    cost += edit.bytes.size() + edit_overhead + std::min(at - done, rewritten_around_an_edit);
    done = at + edit.size;
  }
  return UINT64_MAX;
}

ContentEditor::Step ContentEditor::build_step(const BlockSource& source, BlockSink sink, Tail tail) const {
  Step step{{}, end_of_step(), {}};
  const bool is_last = step.end == UINT64_MAX;
  const uint64_t base_size = base_ ? base_->size : 0;
  const uint64_t size = is_last ? size_ : std::min(size_, std::max(base_size, step.end));
  const bool more_follows = is_last ? tail == Tail::keep : step.end >= base_size;
  step.root =
      build({source, BlockBuilder(std::move(sink)), step.end, size}, more_follows ? &step.tail : nullptr);
  return step;
}

void ContentEditor::take_step(const Step& step) {
  erase_edits(0, step.end);
  base_ = step.root;
  write(step.root.size, step.tail);
}

BlockRef ContentEditor::build(const BlockSource& source, BlockSink sink, std::string* tail) const {
  return build({source, BlockBuilder(std::move(sink)), UINT64_MAX, size_}, tail);
}

BlockRef ContentEditor::build(Pass pass, std::string* tail) const {
  if (base_) rebuild(pass, *base_, 0);
  add_range(pass, base_ ? base_->size : 0, pass.size, {});
  if (tail != nullptr) *tail = pass.builder.take_tail();
  return pass.builder.finish();
}

void ContentEditor::rebuild(Pass& pass, const BlockRef& ref, uint64_t start) const {
  const uint64_t end = std::min(start + ref.size, pass.size);
  if (start >= end) return;
  const auto edit = first_edit_ending_after(start);
  const bool is_edited = edit != edits_.end() && edit->first < std::min(end, pass.end);
  if (is_edited) pass.builder.note_edit();
  const bool replaced = is_edited && edit->first <= start && edit->first + edit->second.size >= end;
  if (ref.is_hole() || replaced) return add_range(pass, start, end, {});

  const bool untouched = end == start + ref.size && !is_edited;
  if (untouched && pass.builder.try_reuse(ref)) return;

  if (untouched && chunks::is_absent(pass.source, ref.hash)) return pass.builder.force_reuse(ref);

  const BlockView block = pass.source.load_block(ref);
  if (ref.level == 0) {
    if (untouched && ref.unfinished) pass.builder.offer_tail_piece(ref);
    std::string scratch;
    return add_range(pass, start, end, block.payload(scratch));
  }
  for (const BlockRef& child : block.children()) {
    rebuild(pass, child, start);
    start += child.size;
  }
}

// Adds the edits in the range, and between them the bytes of `below`, or zeros if it is empty.
void ContentEditor::add_range(Pass& pass, uint64_t start, uint64_t end, std::string_view below) const {
  uint64_t done = start;
  const auto add_until = [&](uint64_t until, std::string_view bytes, uint64_t bytes_start) {
    if (until <= done) return;
    if (bytes.empty()) {
      pass.builder.add_zeros(until - done);
    } else {
      pass.builder.add_bytes(bytes.substr(done - bytes_start, until - done));
    }
    done = until;
  };
  for (auto next = first_edit_ending_after(start);
       next != edits_.end() && next->first < std::min(end, pass.end); ++next) {
    const auto& [at, edit] = *next;
    add_until(at, below, start);
    add_until(std::min(end, at + edit.size), edit.bytes, at);
  }
  add_until(end, below, start);
}

}  // namespace trlmdb
