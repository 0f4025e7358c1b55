#include "fs/open_files.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/rules.hpp"
#include "fs/edit.hpp"
#include "fs/save.hpp"

namespace trlmdb::fs {
namespace {

using State = OpenFile::State;

constexpr size_t max_buffered_in_all = size_t{40} << 20;

void report(const Node& node, const char* outcome, const std::exception& error) {
  log(Severity::error, fmt::format("{} {}: {}", printable(node.path().text()), outcome, error.what()));
}

}  // namespace

OpenFiles::OpenFiles(JournaledStore& store, Nodes& nodes, std::function<void(Node&)> on_stale)
    : store_(store), nodes_(nodes), on_stale_(std::move(on_stale)), last_draft_(random_number() >> 40) {}

void OpenFiles::open(Node& node, const View& view, const Entry& entry, int flags) {
  if (!node.file) {
    node.file = std::make_unique<OpenFile>(entry, FileBytes(store_, view, node.path(), entry));
    node.references++;
  }
  node.file->add_handle(flags);
}

void OpenFiles::close(Node& node, int flags, HandleId handle) {
  OpenFile& file = *node.file;
  if (file.remove_handle(flags, handle)) seal_or_discard(node);
  if (file.has_handles()) return;
  if (node.removed) *node.removed = file.entry;
  unsaved_.erase(&node);
  count_buffered(node, {});
  nodes_.set_new(node, std::nullopt);
  node.file.reset();
  nodes_.release(node, 1);
}

void OpenFiles::count_buffered(Node& node, Buffered now) {
  if (const auto counted = buffered_.extract(&node)) {
    total_.memory -= counted.mapped().memory;
    total_.to_store -= counted.mapped().to_store;
    by_buffered_.erase({counted.mapped().memory, &node});
  }
  if (now.memory == 0) return;
  total_.memory += now.memory;
  total_.to_store += now.to_store;
  buffered_.emplace(&node, now);
  by_buffered_.emplace(now.memory, &node);
}

// Follows every event of the file.
void OpenFiles::track(Node& node) {
  OpenFile& file = *node.file;
  if (file.state() != State::dirty || node.removed) file.early.reset();
  const size_t in_draft = file.draft() ? file.draft()->change.value.size() : 0;
  const bool needs_storing = file.state() == State::dirty && !node.removed;
  count_buffered(node, file.is_discarded() ? Buffered{}
                                           : Buffered{file.bytes.buffered_size() + in_draft,
                                                      needs_storing ? file.bytes.size_to_store() : 0});
  if (!file.is_new()) nodes_.set_new(node, std::nullopt);
  if (node.file->is_saved() || node.file->is_discarded()) {
    unsaved_.erase(&node);
  } else {
    unsaved_.insert(&node);
  }
}

void OpenFiles::modify(Node& node, const std::function<void(ContentEditor&)>& change,
                       std::optional<uint64_t> appended) {
  node.file->require_changeable();
  change(node.file->bytes.edit(store_));
  node.file->change_content(store_.store().stamps().now(), appended);
  track(node);
}

void OpenFiles::write(Node& node, uint64_t offset, std::string_view bytes, Placing placing) {
  OpenFile& file = *node.file;
  file.mend_if_retry(offset, bytes);
  file.require_changeable();
  // A shell does not look at what close() returns.
  const uint64_t own = file.bytes.size_to_store();
  store_.require_room(own + bytes.size(), total_.to_store - std::min(total_.to_store, own));
  modify(
      node, [&](ContentEditor& editor) { editor.write(offset, bytes); },
      placing == Placing::at_end ? std::optional(bytes.size()) : std::nullopt);
}

void OpenFiles::refuse(Node& node, uint64_t offset, std::string_view bytes) {
  if (node.file->is_discarded() || node.removed) return;
  node.file->refuse(offset, bytes);
  track(node);
}

void OpenFiles::step(Node& node, FileBytes::Tail tail) {
  OpenFile& file = *node.file;
  if (tail == FileBytes::Tail::store || node.removed ||
      rules::may_stay_local(store_.store().read(), node.path())) {
    file.early.reset();
  } else if (!file.early) {
    file.early = std::make_shared<char>();
  }
  file.bytes.step(store_, tail, file.early);
  track(node);
}

bool OpenFiles::is_far_over_memory() const {
  return total_.memory > 2 * max_buffered_in_all;
}

Node* OpenFiles::over_memory() const {
  return total_.memory > max_buffered_in_all ? by_buffered_.rbegin()->second : nullptr;
}

void OpenFiles::resize(Node& node, uint64_t size) {
  node.file->mend_if_cut_off(size);
  node.file->require_changeable();
  if (size == 0) node.file->bytes.clear();
  modify(node, [&](ContentEditor& editor) { editor.resize(size); });
}

void OpenFiles::punch_hole(Node& node, uint64_t offset, uint64_t count) {
  modify(node, [&](ContentEditor& editor) { editor.punch_hole(offset, count); });
}

void OpenFiles::truncate_on_open(Node& node) {
  node.file->empty(store_.store().stamps().now());
  track(node);
}

void OpenFiles::mark_created(Node& node, Instant linked, const std::optional<Stamp>& deleted) {
  node.file->create(linked, deleted);
  nodes_.set_new(node, linked);
  track(node);
}

void OpenFiles::attributes_changed(Node& node) {
  const bool was_flushed = node.file->state() == State::flushed;
  node.file->change_attributes(store_.store().stamps().now());
  if (was_flushed) flush(node);
}

void OpenFiles::flush(Node& node) {
  OpenFile& file = *node.file;
  if (node.removed) return;
  file.require_changeable();
  if (file.state() != State::dirty) return;
  OpenFile::Draft draft = prepare_save(store_, node);
  draft.id = file.draft() ? file.draft()->id : DraftId{++last_draft_};
  store_.append_draft(draft.change, draft.id, draft.pin);
  file.ticket = store_.last_appended();
  file.flush(std::move(draft));
  track(node);
}

// Returns the version, unless it has other bytes than the open file.
std::optional<Entry> OpenFiles::append_version(Node& node, OpenFile::Draft save) {
  Entry entry = Entry::of(save.change.op);
  entry.inode = node.inode;
  std::vector<Change> changes;
  if (entry.identity.linked) {
    const View view = store_.view();
    Edit edit(store_, view);
    edit.add_to_all_links(std::move(save.change));
    changes = edit.take_all();
  } else {
    changes.push_back(std::move(save.change));
  }
  store_.append(std::move(changes), node.file->draft() ? node.file->draft()->id : DraftId::none,
                {std::move(save.pin)});
  node.file->ticket = store_.last_appended();
  if (save.appender) store_.store().append_tips().note(*save.appender, entry.identity.latest());
  if (save.onto || !node.is_reachable()) on_stale_(node);
  if (save.onto && node.file_id != entry.file() && node.file->is_new()) node.inode = entry.file();
  nodes_.identify(node, entry);
  if (save.onto) return std::nullopt;
  node.stamp = entry.stamp;
  return entry;
}

void OpenFiles::seal(Node& node) {
  if (!node.file || node.file->is_saved() || node.removed) return;
  node.file->require_changeable();
  node.file->seal(append_version(node, prepare_save(store_, node)));
  track(node);
}

void OpenFiles::seal_if_flushed(Node& node) {
  if (node.file && node.file->state() == State::flushed) seal(node);
}

void OpenFiles::seal_if_overtaken(Node& node) {
  if (!node.file || node.file->appended() == 0 || node.file->is_refused() || node.file->is_discarded())
    return;
  const auto live = store_.view().find(node.path(), Kind::file);
  if (live && live->stamp != node.stamp) seal_overdue(node);
}

void OpenFiles::seal_draft(Node& node) {
  seal_if_flushed(node);
  if (!node.file || !node.file->draft()) return;
  if (node.file->is_refused() && node.file->is_one_save()) return drop_draft(node);
  node.file->seal_draft(append_version(node, *node.file->draft()));
  track(node);
}

void OpenFiles::drop_draft(Node& node) {
  store_.append({}, node.file->draft().value().id);
  node.file->drop_draft();
  track(node);
}

void OpenFiles::seal_drafts_within(const Node& folder) {
  for (Node* node : unsaved()) {
    if (node->file->draft() && node->is_within(folder)) seal_draft(*node);
  }
}

void OpenFiles::discard(Node& node) {
  try {
    if (node.file->draft() && node.file->state() == State::dirty && node.file->is_one_save())
      drop_draft(node);
    seal_draft(node);
  } catch (const std::exception& error) {
    report(node, "will show as it was at close() after the next mount", error);
  }
  if (node.file->is_saved()) return;
  node.file->discard();
  track(node);
  // The kernel's pages and size are those of the lost save, so the node must never show a version again.
  node.stamp = {};
  nodes_.drop_identity(node);
  if (node.attached) nodes_.detach(node);
  on_stale_(node);
}

void OpenFiles::seal_or_discard(Node& node) {
  if (node.file->is_discarded()) return;
  try {
    seal(node);
  } catch (const std::exception& error) {
    report(node, "was not saved", error);
    discard(node);
  }
}

// A program that logs keeps its file open for weeks, and does not repeat a line that failed.
void OpenFiles::resume_appending_if_due(Node& node) {
  OpenFile& file = *node.file;
  if (!file.is_stuck_appending()) return;
  seal_draft(node);
  const View view = store_.view();
  const auto stored = view.find(node.path(), Kind::file);
  if (file.is_new()) {
    file.empty(store_.store().stamps().now());
  } else if (stored && stored->stamp == node.stamp) {
    file.revert(*stored, FileBytes(store_, view, node.path(), *stored));
  } else {
    return discard(node);
  }
  track(node);
  on_stale_(node);
}

void OpenFiles::seal_overdue(Node& node) {
  try {
    if (node.file->is_refused()) return resume_appending_if_due(node);
    seal(node);
  } catch (const std::exception& error) {
    report(node, "cannot be saved yet", error);
  }
  node.file->postpone();
}

void OpenFiles::seal_all() {
  for (Node* node : unsaved()) seal_or_discard(*node);
}

}  // namespace trlmdb::fs
