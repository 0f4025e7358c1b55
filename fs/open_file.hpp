#pragma once

#include <chrono>
#include <optional>

#include "fs/file_bytes.hpp"
#include "fs/types.hpp"

namespace trlmdb::fs {

bool is_for_writing(int flags);

// What all handles on one node share: the file as they see it, and how far its save has got.
//
//              empty    change  refuse   mend   flush    seal   revert  discard
//   saved      emptied  dirty   refused  -      -        -      -       -
//   emptied    emptied  dirty   refused  -      -        saved  -       discarded
//   dirty      emptied  dirty   refused  -      flushed  saved  -       discarded
//   flushed    dirty    dirty   refused  -      -        saved  -       discarded
//   refused    emptied  -       refused  dirty  -        -      saved   discarded
//   discarded  -        -       -        -      -        -      -       -
//
// A dash is an event that must not happen. Emptying a file that has a draft counts as a change.
class OpenFile {
 public:
  enum class State {
    saved,
    emptied,  // Only created or truncated. A shell does that, and closes once, before it writes.
    dirty,
    flushed,    // All of it is in a draft.
    refused,    // A write failed, so the bytes are not what the writer meant to save.
    discarded,  // The save was given up. The name has gone back to its last version.
  };
  enum class Event { empty, change, refuse, mend, flush, seal, revert, discard };
  static std::optional<State> after(State state, Event event);

  // What a close() has acknowledged. The journal has it, and a crash makes it a version.
  struct Draft {
    DraftId id;
    Change change;
    Locks::Pin pin;
    uint64_t appended = 0;
    std::optional<Stamp> onto{};  // The newer version that the appends were put after, if there was one.
    std::optional<Identity::Author> appender{};  // The usual one, if it appends.
  };

  OpenFile(Entry opened, FileBytes content)
      : entry(std::move(opened)), bytes(std::move(content)), seen_(entry.stamp) {}

  Entry entry;  // Its attributes are current; its content is `bytes`.
  FileBytes bytes;
  Ticket ticket;            // Of its last record. close() returns only once that would survive a crash.
  EarlyChunks::Save early;  // While peers may have its chunks ahead of the save.

  State state() const { return state_; }
  bool is_saved() const { return state_ == State::saved; }
  bool is_refused() const { return state_ == State::refused; }
  bool is_discarded() const { return state_ == State::discarded; }
  void require_changeable() const;  // Throws ENOSPC or ESTALE in those two states.
  const std::optional<Draft>& draft() const { return draft_; }
  const std::optional<Stamp>& seen() const { return seen_; }  // What the next save replaces.
  bool is_new() const { return linked_ != Instant{}; }        // It has no version yet,
  Instant linked() const { return linked_; }                  // and was created then.
  bool is_overdue(std::chrono::milliseconds put_interval) const;
  // How many bytes O_APPEND has added since the last version. Zero if anything else has changed them.
  uint64_t appended() const { return appended_.value_or(0); }
  bool is_rewritten() const { return !appended_; }
  // Its appends have been saved after another version, so its bytes are those of no version.
  bool is_apart() const { return is_apart_; }

  // The events.
  void create(Instant linked, const std::optional<Stamp>& deleted);
  void empty(Instant now);
  void change_content(Instant now, std::optional<uint64_t> appended = {});
  void change_attributes(Instant now);
  void flush(Draft draft);
  void seal(const std::optional<Entry>& version);  // With none, it is apart from then on.

  // The bytes are newer than the draft, and stay unsaved.
  void seal_draft(const std::optional<Entry>& version);
  void refuse(uint64_t offset, std::string_view written);
  // Only the refused write itself, tried again, or cutting the file off before it, makes the save whole
  // again.
  void mend_if_retry(uint64_t offset, std::string_view written);
  void mend_if_cut_off(uint64_t size);
  void revert(Entry version, FileBytes content);
  void discard();
  void drop_draft() { draft_.reset(); }

  // A child process that ends closes its copy of the descriptor, which makes a draft of half a save. So a
  // draft is a save of its own only if another handle has had a part in it, or if it is a log's.
  void note_use(HandleId handle, int flags);
  bool is_one_save() const { return !is_shared_; }

  void follow(const std::optional<Stamp>& version) { seen_ = version; }  // As after a rename.
  void follow(const Entry& version);  // One with the content that it began from.
  void take(Entry version, FileBytes content);
  void postpone() { dirty_since_ = std::chrono::steady_clock::now(); }

  void add_handle(int flags);
  void note_emptied_by(HandleId handle) { emptied_by_ = handle; }
  bool remove_handle(int flags, HandleId handle);  // Whether that ends the save.
  bool has_handles() const { return handles_ > 0; }
  bool is_stuck_appending() const;  // Refused, for long enough that the writer will not repeat the write.
  bool has_readers() const { return readers_ > 0; }
  bool has_writers() const { return writers_ > 0; }

 private:
  void take(Event event);
  void touch(Instant now);

  State state_ = State::saved;
  uint64_t refused_at_ = 0;
  std::string refused_start_;
  std::optional<Draft> draft_;
  std::optional<Stamp> seen_;
  std::optional<uint64_t> appended_ = 0;
  bool is_apart_ = false;
  Instant linked_;
  std::chrono::steady_clock::time_point dirty_since_;
  HandleId emptied_by_{};
  std::optional<HandleId> used_by_;
  bool is_shared_ = false;
  size_t handles_ = 0;
  size_t readers_ = 0;
  size_t writers_ = 0;
  size_t appenders_ = 0;
};

}  // namespace trlmdb::fs
