#pragma once

#include <atomic>

#include "engine/store/journal.hpp"
#include "engine/store/store.hpp"

namespace trlmdb {

// The writing end of the journal file. Only sync() is thread-safe.
class JournalAppender {
 public:
  explicit JournalAppender(Store& store);

  uint64_t capacity() const { return capacity_; }

  // Whether it should be emptied before more is appended.
  bool is_due_for_draining() const { return offset_ >= drain_at_; }

  // These require that every record is committed. After rewind() the next record overwrites the first.
  void rewind() { offset_ = 0; }
  void truncate() const { file_.truncate(0); }
  void wipe();  // Rewinds, and overwrites the old records.

  bool make_room(uint64_t bytes);     // False if the disk is full.
  void require_room(uint64_t bytes);  // Throws ENOSPC instead.

  // Refuses a record that could not be applied.
  void append(const JournalRecord& record, uint64_t sequence);
  void sync();

 private:
  void throw_if_sync_failed() const;

  File file_;
  const uint64_t salt_;
  const uint64_t capacity_;
  uint64_t drain_at_;
  uint64_t offset_ = 0;
  uint64_t size_ = 0;
  std::atomic<bool> sync_failed_ = false;
};

}  // namespace trlmdb
