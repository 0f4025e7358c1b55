#pragma once

#include <optional>
#include <span>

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

}  // namespace trlmdb::fs
