#include "fs/open_file.hpp"

#include <fcntl.h>

namespace trlmdb::fs {
namespace {

constexpr std::chrono::milliseconds append_interval = std::chrono::seconds(1);
constexpr size_t remembered_of_a_write = 256;

}  // namespace

bool is_for_writing(int flags) {
  return (flags & O_ACCMODE) != O_RDONLY;
}

std::optional<OpenFile::State> OpenFile::after(State state, Event event) {
  const auto only_if = [](bool allowed, State next) { return allowed ? std::optional(next) : std::nullopt; };
  if (state == State::discarded) return std::nullopt;
  const bool refused = state == State::refused;
  switch (event) {
    case Event::empty: return state == State::flushed ? State::dirty : State::emptied;
    case Event::change: return only_if(!refused, State::dirty);
    case Event::refuse: return State::refused;
    case Event::mend: return only_if(refused, State::dirty);
    case Event::flush: return only_if(state == State::dirty, State::flushed);
    case Event::seal: return only_if(state != State::saved && !refused, State::saved);
    case Event::revert: return only_if(refused, State::saved);
    case Event::discard: return only_if(state != State::saved, State::discarded);
  }
  return std::nullopt;
}

void OpenFile::take(Event event) {
  const std::optional<State> next = after(state_, event);
  if (!next) throw std::logic_error("an open file met an event that its state rules out");
  if (is_saved()) postpone();
  state_ = *next;
}

bool OpenFile::is_overdue(std::chrono::milliseconds put_interval) const {
  const bool appending = appenders_ > 0 && state_ != State::emptied;
  return std::chrono::steady_clock::now() - dirty_since_ >=
         (appending ? std::min(put_interval, append_interval) : put_interval);
}

void OpenFile::touch(Instant now) {
  entry.attributes.mtime = now.file_time();
  entry.changed = now;
}

void OpenFile::create(Instant linked, const std::optional<Stamp>& deleted) {
  take(Event::empty);
  linked_ = linked;
  seen_ = deleted;
  if (appenders_ == 0) appended_.reset();
}

void OpenFile::empty(Instant now) {
  take(draft_ ? Event::change : Event::empty);
  bytes.clear();
  appended_.reset();
  touch(now);
}

void OpenFile::change_content(Instant now, std::optional<uint64_t> appended) {
  take(Event::change);
  appended_ = appended && appended_ ? std::optional(*appended_ + *appended) : std::nullopt;
  touch(now);
}

void OpenFile::change_attributes(Instant now) {
  take(Event::change);
  entry.changed = now;
}

void OpenFile::flush(Draft draft) {
  take(Event::flush);
  draft_ = std::move(draft);
}

void OpenFile::seal(const std::optional<Entry>& version) {
  take(Event::seal);
  seal_draft(version);
  if (version) entry = *version;
  appended_ = 0;
}

void OpenFile::seal_draft(const std::optional<Entry>& version) {
  is_apart_ = !version;
  if (version) {
    Attributes attributes = std::move(entry.attributes);
    entry = *version;
    entry.attributes = std::move(attributes);
    seen_ = entry.stamp;
  }
  if (appended_ && draft_) *appended_ -= std::min(*appended_, draft_->appended);
  linked_ = {};
  used_by_.reset();
  is_shared_ = false;
  draft_.reset();
  postpone();
}

void OpenFile::require_changeable() const {
  if (is_refused()) throw Error(ENOSPC, "an earlier write was refused, so this save is incomplete");
  if (is_discarded()) throw Error(ESTALE, "the save has been given up");
}

void OpenFile::refuse(uint64_t offset, std::string_view written) {
  if (!is_refused()) {
    postpone();
    refused_at_ = offset;
    refused_start_ = written.substr(0, remembered_of_a_write);
  }
  take(Event::refuse);
}

void OpenFile::mend_if_retry(uint64_t offset, std::string_view written) {
  if (is_refused() && offset == refused_at_ && written.starts_with(refused_start_)) take(Event::mend);
}

void OpenFile::mend_if_cut_off(uint64_t size) {
  if (is_refused() && size <= refused_at_) take(Event::mend);
}

void OpenFile::revert(Entry version, FileBytes content) {
  take(Event::revert);
  take(std::move(version), std::move(content));
}

void OpenFile::take(Entry version, FileBytes content) {
  entry = std::move(version);
  bytes = std::move(content);
  appended_ = 0;
  is_apart_ = false;
}

void OpenFile::follow(const Entry& version) {
  Identity identity = version.known();
  // What was set here during the save is not in that version.
  for (size_t aspect = 0; aspect < Identity::times; aspect++) {
    if (identity.set.at(aspect) > entry.identity.set.at(aspect))
      entry.attributes.assign(version.attributes, Identity::fields_of(aspect));
    identity.note_set(Identity::fields_of(aspect), entry.identity.set.at(aspect));
  }
  entry.identity = std::move(identity);
  seen_ = entry.stamp = entry.amended = version.stamp;
}

void OpenFile::discard() {
  take(Event::discard);
  draft_.reset();
}

void OpenFile::note_use(HandleId handle, int flags) {
  is_shared_ |= used_by_.value_or(handle) != handle || (flags & O_APPEND) != 0;
  used_by_ = handle;
}

bool OpenFile::is_stuck_appending() const {
  return is_refused() && appenders_ > 0 && is_overdue(append_interval);
}

void OpenFile::add_handle(int flags) {
  handles_++;
  if ((flags & O_ACCMODE) != O_WRONLY) readers_++;
  if (!is_for_writing(flags)) return;
  writers_++;
  if ((flags & O_APPEND) != 0) appenders_++;
}

bool OpenFile::remove_handle(int flags, HandleId handle) {
  handles_--;
  if ((flags & O_ACCMODE) != O_WRONLY) readers_--;
  // What it has flushed is whole, and a later handle may get its number.
  is_shared_ |= used_by_ == handle && state_ == State::flushed;
  if (is_for_writing(flags)) {
    writers_--;
    if ((flags & O_APPEND) != 0) appenders_--;
  }
  // Whoever truncated or created it has finished, even if another holds it open, as with a log.
  return writers_ == 0 || (state_ == State::emptied && handle == emptied_by_);
}

}  // namespace trlmdb::fs
