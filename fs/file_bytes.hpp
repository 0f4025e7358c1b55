#pragma once

#include <optional>
#include <span>

#include "engine/content/chunks.hpp"
#include "engine/content/content_editor.hpp"
#include "engine/store/journaled_store.hpp"

namespace trlmdb::fs {

using View = JournaledStore::View;

// The bytes of a file while it is open: one whole version, kept from pruning, with the edits since.
class FileBytes {
 public:
  FileBytes() = default;

  // Damage does not show here but on reading, so that a damaged file can still be overwritten.
  FileBytes(JournaledStore& store, const View& view, const Path& path, const Entry& entry);

  uint64_t size() const { return stored_whole_ ? stored_whole_->content.size : editor_.size(); }
  uint64_t data_size() const { return stored_whole_ ? size() : editor_.data_size(); }
  size_t buffered_size() const { return editor_.buffered_size(); }
  uint64_t size_to_store() const { return editor_.rewritten_size(); }
  const std::optional<BlockRef>& base() const { return editor_.base(); }
  bool has_blocks() const { return editor_.base() || converted_; }
  const Locks::Pin& pin() const { return pin_; }

  size_t read(JournaledStore& store, uint64_t offset, std::span<char> out);

  // What to fetch ahead of a read. It is empty unless reads follow each other, and grows while they do.
  chunks::Range range_ahead_of(chunks::Range read, uint64_t limit);

  // Keeps the chunks that edits lie in from being dropped, until those are folded.
  void hold(Locks& locks, const std::vector<Digest>& chunks);

  // Where data or a hole next begins, as for lseek(). Empty at the end of the file.
  std::optional<uint64_t> seek(JournaledStore& store, uint64_t offset, bool to_data) const;

  ContentEditor& edit(JournaledStore& store);
  void clear() { *this = FileBytes(); }

  // Work that grows with the file comes in steps, so that the caller can let others in between. A step
  // stages blocks. It throws ENOSPC, and then changes nothing.
  using Tail = ContentEditor::Tail;
  void step(JournaledStore& store, Tail tail, const EarlyChunks::Save& save = {});
  bool needs_converting() const;  // Before an edit: a large value from the C API, into blocks.
  bool is_due_for_folding() const;
  bool is_far_from_stored() const { return editor_.needs_several_steps(); }
  bool has_edits() const { return !stored_whole_ && size() > 0 && editor_.differs_from_base(); }

  // A large whole value is verified before its first read. That too can be done apart, with no lock.
  struct StoredWhole {
    Stamp stamp;
    Content content;
    bool verified = false;
  };
  std::optional<StoredWhole> unverified_value() const;
  void mark_verified(const Stamp& stamp);

  // Fills in a put's content and value, and stages the blocks that it needs.
  void put_into(JournaledStore& store, Change& change);

 private:
  std::string_view stored_value(const Transaction& txn);
  void convert_step(JournaledStore& store);

  ContentEditor editor_;
  std::optional<StoredWhole> stored_whole_;  // A value that is too large to copy, or could not be read.
  std::unique_ptr<FileBytes> converted_;     // As much of it as is in blocks so far.
  Locks::Pin pin_;
  std::map<Digest, Locks::Pin> held_chunks_;
  chunks::Range streak_{0, 0};  // Of the reads that have followed each other.
  uint64_t fetched_until_ = 0;
};

}  // namespace trlmdb::fs
