#include "fs/file_bytes.hpp"

#include "engine/content/block_reader.hpp"
#include "engine/content/values.hpp"

namespace trlmdb::fs {
namespace {

constexpr size_t step_size = size_t{4} << 20;
constexpr size_t max_held_chunks = 1024;               // The kernel keeps their locks in a list.
constexpr uint64_t greatest_skip = uint64_t{2} << 20;  // The kernel's own reads ahead come out of order.

// For an editor without a base, which never asks: it spares a read transaction.
class NoBlocks : public BlockSource {
  std::optional<std::string_view> find_block(const Digest& /*hash*/) const override { return std::nullopt; }
};

}  // namespace

FileBytes::FileBytes(JournaledStore& store, const View& view, const Path& path, const Entry& entry)
    : pin_(store.store().locks().pin(entry.stamp, entry.content)) {
  if (entry.content.root) {
    editor_ = ContentEditor(*entry.content.root);
  } else if (entry.content.size > max_small_size ||
             !is_sound([&] { editor_.write(0, view.whole_value(path, entry)); })) {
    stored_whole_ = {entry.stamp, entry.content};
  }
}

std::string_view FileBytes::stored_value(const Transaction& txn) {
  StoredWhole& whole = stored_whole_.value();
  const auto value = txn.row(Table::time_to_data, view(whole.stamp.bytes()));
  if (whole.verified && value && value->size() == whole.content.size) return *value;
  const std::string_view verified = values::whole(txn, whole.stamp, whole.content);
  whole.verified = true;
  return verified;
}

size_t FileBytes::read(JournaledStore& store, uint64_t offset, std::span<char> out) {
  if (offset >= size()) return 0;
  if (stored_whole_) return stored_value(store.store().read()).copy(out.data(), out.size(), offset);
  return editor_.base() ? editor_.read(store.view(), offset, out) : editor_.read(NoBlocks(), offset, out);
}

chunks::Range FileBytes::range_ahead_of(chunks::Range read, uint64_t limit) {
  const uint64_t end = read.offset + read.size;
  const uint64_t streak_end = streak_.offset + streak_.size;
  if (read.offset > streak_end + greatest_skip || end + greatest_skip < streak_end || end < streak_.offset) {
    streak_ = read;
    fetched_until_ = end;
    return {end, 0};
  }
  streak_.size = std::max(end, streak_end) - streak_.offset;
  const uint64_t window = std::min(4 * streak_.size, limit);
  if (fetched_until_ > end + window * 3 / 4) return {end, 0};
  const uint64_t start = std::max(std::exchange(fetched_until_, end + window), end);
  return {start, fetched_until_ - start};
}

void FileBytes::hold(Locks& locks, const std::vector<Digest>& chunks) {
  for (const Digest& chunk : chunks) {
    if (!held_chunks_.contains(chunk)) held_chunks_.emplace(chunk, locks.pin(chunk));
  }
}

std::optional<uint64_t> FileBytes::seek(JournaledStore& store, uint64_t offset, bool to_data) const {
  if (offset >= size()) return std::nullopt;
  const auto& base = editor_.base();
  // Calling a hole data is always allowed.
  if (!base || editor_.differs_from_base()) return to_data ? offset : size();
  if (base->data_size == base->size) return to_data ? offset : size();
  const View view = store.view();
  BlockReader reader(view, *base);
  while (offset < size()) {
    const BlockReader::Leaf leaf = reader.leaf_at(offset);
    if (leaf.ref.is_hole() != to_data) return offset;
    offset = leaf.end();
  }
  return to_data ? std::nullopt : std::optional(offset);
}

std::optional<FileBytes::StoredWhole> FileBytes::unverified_value() const {
  return needs_converting() && !stored_whole_->verified ? stored_whole_ : std::nullopt;
}

void FileBytes::mark_verified(const Stamp& stamp) {
  if (stored_whole_ && stored_whole_->stamp == stamp) stored_whole_->verified = true;
}

bool FileBytes::needs_converting() const {
  return stored_whole_ && size() > step_size;
}

// Scattered edits wait for as long as memory allows, since each fold may rewrite the whole file.
bool FileBytes::is_due_for_folding() const {
  return (buffered_size() >= step_size && !editor_.is_scattered()) ||
         (held_chunks_.size() > max_held_chunks && has_edits());
}

void FileBytes::convert_step(JournaledStore& store) {
  if (!converted_) converted_ = std::make_unique<FileBytes>();
  if (converted_->size() > 0) converted_->step(store, Tail::keep);
  const uint64_t offset = converted_->size();
  converted_->editor_.write(offset, stored_value(store.store().read()).substr(offset, step_size));
  if (converted_->size() == size()) *this = FileBytes(std::move(*std::exchange(converted_, nullptr)));
}

ContentEditor& FileBytes::edit(JournaledStore& store) {
  while (stored_whole_) {
    convert_step(store);
    if (stored_whole_ && store.is_congested()) store.await_relief();
  }
  return editor_;
}

void FileBytes::step(JournaledStore& store, Tail tail, const EarlyChunks::Save& save) {
  if (stored_whole_) return convert_step(store);
  if (!has_edits()) return;
  BlockBatch batch;
  const auto add = [&](Block block) {
    batch.size += block.encoded.size();
    batch.blocks.push_back(std::move(block));
  };
  const ContentEditor::Step step = editor_.build_step(store.view(), add, tail);
  Locks::Pin pin = step.root.is_hole() ? nullptr : store.store().locks().pin(step.root.hash);
  // The new tree shares blocks with the old one, which must last until the new one is committed.
  batch.pins = {pin_, pin};
  batch.save = save;
  store.stage(std::move(batch));
  pin_ = std::move(pin);
  editor_.take_step(step);
  if (step.end == UINT64_MAX) held_chunks_.clear();
}

void FileBytes::put_into(JournaledStore& store, Change& change) {
  if (size() <= max_small_size) {
    change.value.resize(size());
    read(store, 0, change.value);
    change.op.content = Content::whole(change.value);
  } else {
    edit(store);
    while (has_edits()) {
      step(store, Tail::store);
      if (has_edits() && store.is_congested()) store.await_relief();
    }
    change.op.content = Content::in_blocks(editor_.base().value());
  }
}

}  // namespace trlmdb::fs
