#pragma once

#include <chrono>
#include <optional>
#include <span>

#include "engine/content/content_editor.hpp"
#include "engine/store/journaled_store.hpp"
#include "fs/types.hpp"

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
  bool has_unsaved_blocks() const { return has_unsaved_blocks_; }
  const Locks::Pin& pin() const { return pin_; }

  size_t read(JournaledStore& store, uint64_t offset, std::span<char> out);

  // Where data or a hole next begins, as for lseek(). Empty at the end of the file.
  std::optional<uint64_t> seek(JournaledStore& store, uint64_t offset, bool to_data) const;

  ContentEditor& edit(JournaledStore& store);
  void clear() { *this = FileBytes(); }

  // Turns the buffered edits into staged blocks. Throws ENOSPC, and then keeps them.
  // While more is coming, storing the file's unfinished last chunk would only leave garbage.
  enum class Tail { store, keep };
  void spill(JournaledStore& store, Tail tail);

  // Fills in a put's content and value, and stages the blocks that it needs.
  void put_into(JournaledStore& store, Change& change);

 private:
  // A value that is too large to copy, or could not be read.
  struct StoredWhole {
    Stamp stamp;
    Content content;
    bool verified = false;
  };

  std::string_view stored_value(const Transaction& txn);

  ContentEditor editor_;
  std::optional<StoredWhole> stored_whole_;
  Locks::Pin pin_;
  bool has_unsaved_blocks_ = false;
};

// What all handles on one node share.
struct OpenFile {
  enum class State {
    saved,
    bare,  // Only created or truncated. A shell does that, and closes once, before it writes.
    dirty,
    flushed,  // All of it is in a draft.
  };

  Entry entry;  // Its attributes are current; its content is `bytes`.
  FileBytes bytes{};
  State state = State::saved;
  std::optional<Stamp> seen{};  // The version, or the delete, that the next save replaces.
  Instant linked{};             // For a file that has no version yet: when it was created.
  std::chrono::steady_clock::time_point dirty_since{};
  std::optional<Change> draft{};
  Locks::Pin draft_pin{};
  DraftId draft_id = DraftId::none;
  HandleId emptied_by{};  // The handle that last created or truncated it.
  size_t handles = 0;
  size_t writers = 0;
  size_t appenders = 0;
  bool failed = false;  // A write was refused, so the bytes are not what the writer meant to save.

  bool is_new() const { return linked != Instant{}; }
};

}  // namespace trlmdb::fs
