#pragma once

#include <chrono>
#include <optional>

#include "fs/file_bytes.hpp"
#include "fs/types.hpp"

namespace trlmdb::fs {

bool is_for_writing(int flags);

// What all handles on one node share: the file as they see it, and how far its save has got.
//
//            empty    change  flush    seal
//   saved    emptied  dirty   -        -
//   emptied  emptied  dirty   -        saved
//   dirty    emptied  dirty   flushed  saved
//   flushed  dirty    dirty   -        saved
//
// A dash is an event that must not happen. Emptying a file that has a draft counts as a change.
class OpenFile {
 public:
  enum class State {
    saved,
    emptied,  // Only created or truncated. A shell does that, and closes once, before it writes.
    dirty,
    flushed,  // All of it is in a draft.
  };
  enum class Event { empty, change, flush, seal };
  static std::optional<State> after(State state, Event event);

  // What a close() has acknowledged. The journal has it, and a crash makes it a version.
  struct Draft {
    DraftId id;
    Change change;
    Locks::Pin pin;
  };

  OpenFile(Entry opened, FileBytes content)
      : entry(std::move(opened)), bytes(std::move(content)), seen_(entry.stamp) {}

  Entry entry;  // Its attributes are current; its content is `bytes`.
  FileBytes bytes;

  State state() const { return state_; }
  bool is_saved() const { return state_ == State::saved; }
  bool is_refused() const { return refused_; }
  const std::optional<Draft>& draft() const { return draft_; }
  const std::optional<Stamp>& seen() const { return seen_; }  // What the next save replaces.
  bool is_new() const { return linked_ != Instant{}; }        // It has no version yet,
  Instant linked() const { return linked_; }                  // and was created then.
  bool is_overdue(std::chrono::milliseconds put_interval) const;

  // The events.
  void create(Instant linked, const std::optional<Stamp>& deleted);
  void empty(Instant now);
  void change_content(Instant now);
  void change_attributes(Instant now);
  void flush(Draft draft);
  void seal(Entry version);
  void seal_draft(Entry version);  // The bytes are newer than the draft, and stay unsaved.
  void give_up();
  void set_refused(bool refused) { refused_ = refused; }

  void follow(const std::optional<Stamp>& version) { seen_ = version; }  // As after a rename.
  void postpone() { dirty_since_ = std::chrono::steady_clock::now(); }

  void add_handle(int flags);
  void note_emptied_by(HandleId handle) { emptied_by_ = handle; }
  bool remove_handle(int flags, HandleId handle);  // Whether that ends the save.
  bool has_handles() const { return handles_ > 0; }
  bool has_writers() const { return writers_ > 0; }

 private:
  void take(Event event);
  void touch(Instant now);

  State state_ = State::saved;
  bool refused_ = false;  // A write failed, so the bytes are not what the writer meant to save.
  std::optional<Draft> draft_;
  std::optional<Stamp> seen_;
  Instant linked_;
  std::chrono::steady_clock::time_point dirty_since_;
  HandleId emptied_by_{};
  size_t handles_ = 0;
  size_t writers_ = 0;
  size_t appenders_ = 0;
};

}  // namespace trlmdb::fs
