#include "fs/open_files.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "fs/edit.hpp"

namespace trlmdb::fs {
namespace {

using namespace std::chrono_literals;
using State = OpenFile::State;

constexpr size_t max_buffered_per_file = size_t{8} << 20;
constexpr size_t max_buffered_in_all = size_t{32} << 20;
constexpr std::chrono::milliseconds append_interval = 1s;

void touch(OpenFile& file, Instant now) {
  file.entry.attributes.mtime = now.file_time();
  file.entry.changed = now;
}

void report(const Node& node, const char* outcome, const std::exception& error) {
  log(Severity::error, fmt::format("{} {}: {}", printable(node.path().text()), outcome, error.what()));
}

}  // namespace

bool is_for_writing(int flags) {
  return (flags & O_ACCMODE) != O_RDONLY;
}

OpenFiles::OpenFiles(JournaledStore& store, Nodes& nodes, std::function<void(Node&)> on_stale)
    : store_(store), nodes_(nodes), on_stale_(std::move(on_stale)) {}

void OpenFiles::open(Node& node, const View& view, const Entry& entry, int flags) {
  if (!node.file) {
    node.file = std::make_unique<OpenFile>(
        OpenFile{.entry = entry, .bytes = FileBytes(store_, view, node.path(), entry), .seen = entry.stamp});
    node.references++;
  }
  OpenFile& file = *node.file;
  file.handles++;
  if (!is_for_writing(flags)) return;
  file.writers++;
  if ((flags & O_APPEND) != 0) file.appenders++;
}

void OpenFiles::close(Node& node, int flags, HandleId handle) {
  OpenFile& file = *node.file;
  if (is_for_writing(flags)) {
    file.writers--;
    if ((flags & O_APPEND) != 0) file.appenders--;
  }
  // Whoever truncated or created it has finished, even if another holds it open, as with a log.
  const bool ends_bare_save = file.state == State::bare && handle == file.emptied_by;
  if (file.writers == 0 || ends_bare_save) seal_or_revert(node);
  if (--file.handles > 0) return;
  if (node.removed) *node.removed = file.entry;
  node.file.reset();
  nodes_.release(node, 1);
}

void OpenFiles::set_state(Node& node, State state) {
  OpenFile& file = *node.file;
  if (file.state == State::saved && state != State::saved) {
    file.dirty_since = std::chrono::steady_clock::now();
    unsaved_.insert(&node);
  } else if (state == State::saved) {
    unsaved_.erase(&node);
  }
  file.state = state;
}

void OpenFiles::modify(Node& node, const std::function<void(ContentEditor&)>& change) {
  OpenFile& file = *node.file;
  change(file.bytes.edit(store_));
  touch(file, store_.store().stamps().now());
  set_state(node, State::dirty);
}

void OpenFiles::write(Node& node, uint64_t offset, std::string_view bytes) {
  OpenFile& file = *node.file;
  try {
    bound_memory(node);
    // A shell does not look at what close() returns.
    store_.require_room(file.bytes.buffered_size() + bytes.size());
  } catch (const Error&) {
    file.failed = true;
    throw;
  }
  modify(node, [&](ContentEditor& editor) { editor.write(offset, bytes); });
  file.failed = false;
  written_since_count_ += bytes.size() + 128;
}

void OpenFiles::bound_memory(Node& node) {
  if (node.file->bytes.buffered_size() >= max_buffered_per_file) {
    node.file->bytes.spill(store_, FileBytes::Tail::keep);
  }
  if (written_since_count_ < max_buffered_per_file) return;
  size_t buffered = 0;
  for (const Node* other : unsaved_) {
    FileBytes& bytes = other->file->bytes;
    if (buffered > max_buffered_in_all && bytes.buffered_size() > max_small_size) {
      bytes.spill(store_, FileBytes::Tail::store);
    }
    buffered += bytes.buffered_size();
  }
  written_since_count_ = 0;
}

void OpenFiles::resize(Node& node, uint64_t size) {
  if (size == 0) node.file->bytes.clear();
  modify(node, [&](ContentEditor& editor) { editor.resize(size); });
}

void OpenFiles::punch_hole(Node& node, uint64_t offset, uint64_t count) {
  modify(node, [&](ContentEditor& editor) { editor.punch_hole(offset, count); });
}

void OpenFiles::truncate_on_open(Node& node) {
  OpenFile& file = *node.file;
  file.bytes.clear();
  touch(file, store_.store().stamps().now());
  set_state(node, file.draft ? State::dirty : State::bare);
}

void OpenFiles::mark_created(Node& node, Instant linked) {
  node.file->linked = linked;
  set_state(node, State::bare);
}

void OpenFiles::attributes_changed(Node& node) {
  OpenFile& file = *node.file;
  file.entry.changed = store_.store().stamps().now();
  const bool was_flushed = file.state == State::flushed;
  set_state(node, State::dirty);
  if (was_flushed) flush(node);
}

Change OpenFiles::prepare(Node& node) {
  OpenFile& file = *node.file;
  const Path path = node.path();
  // Moving a folder may have made the key of a new file too long.
  if (file.is_new()) path.key();
  const View view = store_.view();
  Edit edit(store_, view);
  edit.add_save(path, file.seen, file.entry.attributes, file.linked).inode = node.attached ? node.inode : 0;
  Change change = edit.take_only();
  change.op.unchanged_ticks =
      change.op.stamp.time.ticks - std::min(change.op.stamp.time, file.entry.changed).ticks;
  if (file.state == State::flushed && file.draft) {
    change.op.content = file.draft->op.content;
    change.value = file.draft->value;
    return change;
  }
  file.bytes.put_into(store_, change);
  // Emptying a file is a way to make room, like removing it, and a new one was admitted at its creation.
  if (file.bytes.size() > 0) {
    store_.require_room(change.value.size());
  } else {
    store_.store().space().require_for_deletes();
  }
  return change;
}

void OpenFiles::flush(Node& node) {
  OpenFile& file = *node.file;
  if (file.state != State::dirty || node.removed) return;
  if (file.failed) throw Error(ENOSPC, "an earlier write was refused, so this save is incomplete");
  Change change = prepare(node);
  if (file.draft_id == DraftId::none) file.draft_id = DraftId{++last_draft_};
  store_.append_draft(change, file.draft_id, file.bytes.pin());
  file.draft = std::move(change);
  file.draft_pin = file.bytes.pin();
  set_state(node, State::flushed);
}

void OpenFiles::append_version(Node& node, Change change, Locks::Pin pin) {
  OpenFile& file = *node.file;
  Entry entry = Entry::of(change.op);
  entry.inode = node.inode;
  std::vector<Change> changes;
  changes.push_back(std::move(change));
  store_.append(std::move(changes), file.draft_id, {std::move(pin)});
  file.seen = node.stamp = entry.stamp;
  file.entry = std::move(entry);
  file.linked = {};
  file.draft.reset();
  file.draft_pin.reset();
  file.draft_id = DraftId::none;
  set_state(node, State::saved);
  if (!node.is_reachable()) on_stale_(node);
}

void OpenFiles::seal(Node& node) {
  if (!node.file || node.file->state == State::saved || node.removed) return;
  if (node.file->failed) throw Error(ENOSPC, "an earlier write was refused, so this save is incomplete");
  Change change = prepare(node);
  append_version(node, std::move(change), node.file->bytes.pin());
}

void OpenFiles::seal_if_flushed(Node& node) {
  if (node.file && node.file->state == State::flushed) seal(node);
}

void OpenFiles::abandon(Node& node) {
  seal_if_flushed(node);
  if (!node.file || !node.file->draft) return;
  // The draft is older than the bytes, which the open handles must go on seeing.
  OpenFile& file = *node.file;
  const Attributes attributes = file.entry.attributes;
  append_version(node, *file.draft, file.draft_pin);
  file.entry.attributes = attributes;
  set_state(node, State::dirty);
}

// If the save cannot be made, the file goes back to what was last acknowledged.
void OpenFiles::seal_or_revert(Node& node) {
  OpenFile& file = *node.file;
  if (file.state == State::saved) return;
  try {
    seal(node);
  } catch (const std::exception& error) {
    report(node, "was not saved", error);
    try {
      abandon(node);
    } catch (const std::exception& draft_error) {
      report(node, "will show as it was at close() after the next mount", draft_error);
    }
    if (node.attached) nodes_.detach(node);
    on_stale_(node);
  }
  set_state(node, State::saved);
}

void OpenFiles::seal_overdue(std::chrono::milliseconds put_interval) {
  const auto now = std::chrono::steady_clock::now();
  for (Node* node : unsaved()) {
    OpenFile& file = *node->file;
    const bool appending = file.appenders > 0 && file.state != State::bare;
    if (now - file.dirty_since < (appending ? std::min(put_interval, append_interval) : put_interval)) {
      continue;
    }
    try {
      seal(*node);
    } catch (const std::exception& error) {
      report(*node, "cannot be saved yet", error);
      file.dirty_since = now;
    }
  }
}

void OpenFiles::seal_all() {
  while (!unsaved_.empty()) seal_or_revert(**unsaved_.begin());
}

}  // namespace trlmdb::fs
