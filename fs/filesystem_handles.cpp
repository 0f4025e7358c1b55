// The requests on open files and folders.
#include <fcntl.h>

#include <algorithm>

#include "fs/filesystem.hpp"

namespace trlmdb::fs {

Filesystem::Handle& Filesystem::handle_of(HandleId id) {
  return *reinterpret_cast<Handle*>(id);  // NOLINT(performance-no-int-to-ptr)
}

std::pair<NodeInfo, Opened> Filesystem::create(NodeId folder, std::string_view name, mode_t mode, int flags,
                                               const Caller& caller) {
  Lock lock(mutex_);
  std::pair<NodeInfo, Opened> created;
  changing(lock, {{live_node(folder), name}}, [&] {
    auto handle = std::make_unique<Handle>();
    handle->node = &names_.create(live_node(folder), name, mode, flags, caller);
    handle->flags = flags;
    handle->node->references++;
    created.first = describe_and_count(store_.view(), *handle->node);
    created.second = add_handle(std::move(handle));
  });
  return created;
}

Opened Filesystem::add_handle(std::unique_ptr<Handle> handle) {
  handle->inode = handle->node->inode;
  handle->opened = handle->node->stamp;
  handles_.push_back(*handle.release());
  const Handle& added = handles_.back();
  const HandleId id{reinterpret_cast<uintptr_t>(&added)};
  if (added.node->file && (added.flags & (O_CREAT | O_TRUNC)) != 0) added.node->file->note_emptied_by(id);
  return {id, added.node->role == Role::info_file && !added.node->report, added.node->has_old_pages};
}

void Filesystem::open_file(Node& node, int flags, const Caller& caller) {
  const bool truncates = (flags & O_TRUNC) != 0;
  if (is_for_writing(flags) || truncates) {
    files_.seal_if_flushed(node);
    // This save must not build on a cut-off one, nor share its fate.
    if (node.file && node.file->is_refused()) files_.discard(node);
  }
  if (node.file && node.file->is_discarded()) throw Error(ESTALE, "the save has been given up");
  files_.seal_if_overtaken(node);
  Entry entry;
  {
    const View view = store_.view();
    entry = live_.entry_of(view, node);
    // The kernel then looks the name up again, so that the write starts from the newest version.
    if (is_for_writing(flags) && !live_.is_writable(view, node)) {
      throw Error(ESTALE, "the file has been replaced");
    }
    // The kernel leaves this to whoever truncates as part of an open.
    if (truncates && caller.uid != 0 && privilege_bits(entry.attributes.mode) != 0) {
      metadata_.update(node, {.drops_privileges = true});
      entry = live_.entry_of(view, node);
      mark_stale(node.path());
    }
    if (truncates && entry.content.size == 0) {
      metadata_.update(node, {.size = 0});
      entry = live_.entry_of(view, node);
    }
    files_.open(node, view, entry, flags);
  }
  if (truncates && entry.content.size > 0) files_.truncate_on_open(node);
}

// It saves a READ, and the GETATTR that the kernel sends after one. No other handle may be open: the kernel
// would wait for a page that is itself waiting for a request.
void Filesystem::push_small_content(Node& node) {
  FileBytes& bytes = node.file->bytes;
  const auto version = static_cast<uint16_t>(checksum(view(node.stamp.bytes())) | 1);
  if (node.has_old_pages || bytes.size() == 0 || bytes.size() > max_small_size || bytes.has_blocks() ||
      std::exchange(node.pushed_version, version) == version)
    return;
  std::string content(bytes.size(), '\0');
  if (is_sound([&] { bytes.read(store_, 0, content); })) hooks_.store_pages(node.id(), content);
}

Opened Filesystem::open(NodeId id, int flags, const Caller& caller) {
  Lock lock(mutex_);
  const bool changes = is_for_writing(flags) || (flags & O_TRUNC) != 0;
  Node& node = enter(lock, changes ? live_node(id) : nodes_.get(id));
  auto handle = std::make_unique<Handle>();
  handle->node = &node;
  handle->flags = flags;
  const std::optional<Entry> past =
      node.is_past() ? std::optional(readable_entry(lock, node, caller)) : std::nullopt;
  if (node.is_folder()) {
    handle->listing = std::make_unique<Listing>();
    if (!node.is_live() && caller.uid != 0) {
      handle->caller = {caller.uid, caller.gid, [groups = caller.groups()] { return groups; }};
    }
  } else if (node.report) {
    handle->generated = node.report->text;
  } else if (node.role == Role::info_file) {
    await_history(lock, node);
    wait(lock, [&, name = node.name] { handle->generated = info_.changes(name, caller); });
  } else if (past) {
    files_.open(node, store_.view(), *past, flags);
  } else if (changes) {
    // Only a truncation writes anything, so only that waits for the committer.
    require_writable();
    if ((flags & O_TRUNC) != 0) before_change(lock, {{node}});
    open_file(node, flags, caller);
    watch_unsaved();
  } else {
    const bool is_alone = !node.file;
    open_file(node, flags, caller);
    if (is_alone) push_small_content(node);
  }
  node.references++;
  return add_handle(std::move(handle));
}

void Filesystem::release(HandleId id) {
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  // A failure here comes again in the save itself, which reports it.
  if (is_for_writing(handle_of(id).flags)) try {
      prepare_to_save(lock, node);
    } catch (const Error&) {
      sweeper_->wake();
    }
  enter(lock, node);
  const std::unique_ptr<Handle> handle(&handle_of(id));
  handles_.erase(handles_.iterator_to(*handle));
  if (handle->opened == node.stamp) node.has_old_pages = false;
  const uint64_t before = store_.last_appended().record;
  if (node.file) {
    const bool may_leave_garbage =
        node.file->bytes.has_blocks() && (!node.file->is_saved() || node.file->ticket.record != 0);
    files_.close(node, handle->flags, id);
    if (may_leave_garbage) sweeper_->wake();
  }
  nodes_.release(node, 1);
  if (options_.sync && store_.last_appended().record != before) wait(lock, [&] { store_.sync(); });
}

size_t Filesystem::read(HandleId id, uint64_t offset, std::span<char> out, const Cancelled& cancelled) {
  Lock lock(mutex_);
  const Handle& handle = handle_of(id);
  Node& node = *handle.node;
  if (!node.file) {
    return handle.generated.copy(out.data(), out.size(), std::min<uint64_t>(offset, handle.generated.size()));
  }
  return naming_damage(node, [&] {
    prepare_to_read(lock, node);
    return may_lack_content() ? read_with_supply(lock, node, offset, out, cancelled)
                              : node.file->bytes.read(store_, offset, out);
  });
}

void Filesystem::write(HandleId id, uint64_t offset, std::string_view bytes, bool append,
                       Privileges privileges) {
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  node.file->note_use(id, handle_of(id).flags);
  bool is_fetching = false;
  try {
    changing(
        lock, {{node}},
        [&] {
          files_.resume_appending_if_due(node);
          if (privileges == Privileges::drop) drop_privileges(node);
          if (append && offset != node.file->bytes.size()) {
            // The kernel has not yet heard of a remote append.
            offset = node.file->bytes.size();
            mark_stale(node.path());
          }
          naming_damage(node, [&] {
            files_.write(node, offset, bytes,
                         append ? OpenFiles::Placing::at_end : OpenFiles::Placing::at_offset);
          });
        },
        [&] {
          prepare_to_edit(lock, node);
          is_fetching = true;
          if (!append) supply_for_edit(lock, node, {offset, bytes.size()});
          is_fetching = false;
        });
  } catch (const Error& error) {
    // As on a disk with a bad sector, the writes before a failed fetch stay.
    if (error.code() != EFBIG && (!is_fetching || error.code() == ENOSPC)) files_.refuse(node, offset, bytes);
    drop_pages(node);
    watch_unsaved();
    throw;
  }
}

// Newer kernels keep the bytes of a failed write in their cache, as if they were the file's.
void Filesystem::drop_pages(Node& node) {
  node.has_old_pages = true;
  stale_pages_.insert({Invalidation::Of::content, node.id()});
  hooks_.has_work();
}

void Filesystem::drop_privileges(Node& node) {
  if (privilege_bits(node.file->entry.attributes.mode) == 0) return;
  metadata_.update(node, {.drops_privileges = true});
  hooks_.drop_attributes(node.id());
}

void Filesystem::allocate(HandleId id, int mode, uint64_t offset, uint64_t count, Privileges privileges) {
  constexpr int zeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(zeroing | FALLOC_FL_KEEP_SIZE)) != 0) throw Error(EOPNOTSUPP, "unsupported fallocate mode");
  if (offset + count > max_file_size) throw Error(EFBIG, "a file cannot exceed 1 TiB");
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  changing(
      lock, {{node}},
      [&] {
        // Nothing can be set aside in a store that never overwrites, but a hopeless request is refused.
        if ((mode & zeroing) == 0 && count > store_.store().space().usage().available) {
          throw Error(ENOSPC, "there is no room");
        }
        if (privileges == Privileges::drop) drop_privileges(node);
        if ((mode & zeroing) != 0) files_.punch_hole(node, offset, count);
        if ((mode & FALLOC_FL_KEEP_SIZE) == 0 && offset + count > node.file->bytes.size()) {
          files_.resize(node, offset + count);
        }
      },
      [&] {
        prepare_to_edit(lock, node);
        if ((mode & zeroing) != 0) supply_for_edit(lock, node, {offset, count});
      });
}

uint64_t Filesystem::seek(HandleId id, uint64_t offset, bool to_data) {
  const Lock lock(mutex_);
  const Node& node = *handle_of(id).node;
  const auto found = node.file ? node.file->bytes.seek(store_, offset, to_data) : std::nullopt;
  if (!found) throw Error(ENXIO, "past the end");
  return *found;
}

void Filesystem::flush(HandleId id) {
  Lock lock(mutex_);
  const Handle& handle = handle_of(id);
  Node& node = *handle.node;
  if (!is_for_writing(handle.flags)) return;
  if (!node.removed) node.file->require_changeable();
  if (node.file->state() == OpenFile::State::dirty) {
    node.file->note_use(id, handle.flags);
    changing(
        lock, {{node}}, [&] { naming_damage(node, [&] { files_.flush(node); }); },
        [&] { prepare_to_save(lock, node); });
  }
  // Another close(), or the timer, may have saved it, in a record whose blocks are still on their way.
  await_safety(lock, node.file->ticket);
}

void Filesystem::sync(HandleId id) {
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  if (!node.is_live() || !store_.writable()) return;
  // A folder's names are durable only once its new files have a version.
  std::vector<Nodes::Hold> files;
  files.emplace_back(nodes_, &node);
  for (const auto& [name, file] : nodes_.new_files_in(&node).by_name) {
    if (!file->file->is_refused()) files.emplace_back(nodes_, nodes_.find(node, Role::file, name));
  }
  for (const Nodes::Hold& hold : files) {
    Node& file = *hold.get();
    changing(
        lock, {{file}}, [&] { files_.seal(file); }, [&] { prepare_to_save(lock, file); });
    if (files.size() > 1) wait(lock, [] {});
  }
  wait(lock, [&] { store_.sync(); });
}

void Filesystem::list(HandleId id, uint64_t offset, const Emit& emit) {
  Lock lock(mutex_);
  const Handle& handle = handle_of(id);
  Node& folder = enter(lock, *handle.node);
  const uint64_t inode = folder.inode;
  const uint64_t parent_inode = (folder.parent != nullptr ? *folder.parent : folder).inode;
  const auto read = [&](const Listing::Source& source,
                        const std::function<NodeInfo(std::string_view)>& describe) {
    handle.listing->read(
        offset, inode, parent_inode, source, [&](const ListEntry& entry, uint64_t next_offset) {
          return emit(entry, next_offset, [&] {
            return describe && entry.name != "." && entry.name != ".." ? describe(entry.name) : NodeInfo{};
          });
        });
  };
  if (folder.is_info()) return read(std::bind_front(InfoTree::list, std::cref(folder)), {});
  if (folder.is_past()) {
    // The kernel reads one handle's listing one request at a time.
    return wait(lock, [&, place = PastTree::Place::of(folder)] {
      const Transaction txn = store_.store().read();
      read([&](const ListPosition& after,
               const ListVisitor& visit) { past_.list(txn, place, handle.caller, after, visit); },
           {});
    });
  }
  const View view = store_.view();
  live_.reconcile(view, folder);
  read(
      [&](const ListPosition& after, const ListVisitor& visit) {
        if (folder.attached) live_.list(view, folder, after, visit);
      },
      [&](std::string_view name) { return lookup_live(view, folder, name); });
}

std::set<Invalidation> Filesystem::files_open_for_writing() {
  const Lock lock(mutex_);
  std::set<Invalidation> files;
  for (const Handle& handle : handles_) {
    if (is_for_writing(handle.flags)) files.insert({Invalidation::Of::content, handle.node->id()});
  }
  return files;
}

}  // namespace trlmdb::fs
