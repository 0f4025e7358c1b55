#include "fs/filesystem.hpp"

#include <fcntl.h>

#include <algorithm>

#include "engine/base/text.hpp"
#include "engine/upkeep/prune.hpp"

namespace trlmdb::fs {
namespace {

// Names the file, which the layers that found the damage did not know.
template <class Work>
auto naming_damage(const Node& node, Work work) {
  try {
    return work();
  } catch (const Error& error) {
    if (error.code() != EBADMSG) throw;
    throw Error(EBADMSG, printable(node.path().text()) + " is damaged (" + error.what() +
                             "). Run trlmdb check --repair");
  }
}

}  // namespace

Filesystem::Filesystem(JournaledStore& store, Options options)
    : store_(store),
      options_(std::move(options)),
      files_(store, nodes_, [this](const Node& node) { mark_stale(node.path()); }),
      live_(store, nodes_, files_),
      names_(store, nodes_, files_, live_, [this](const Path& path) { mark_stale(path); }),
      metadata_(store, files_, live_),
      past_(store.store(), options_),
      info_(store.store(), nodes_, options_) {
  Node& root = nodes_.root();
  root.inode = root_inode;
  if (options_.at) {
    root.role = Role::past_folder;
    root.moment = std::make_unique<Moment>(*options_.at);
  }
}

Filesystem::~Filesystem() {
  files_.seal_all();
  handles_.clear_and_dispose(std::default_delete<Handle>());
}

void Filesystem::wait(Lock& lock, const std::function<void()>& until) {
  lock.unlock();
  hooks.before_waiting();
  const auto relock = [](Lock* released) { released->lock(); };
  const std::unique_ptr<Lock, decltype(relock)> even_on_failure(&lock, relock);
  until();
}

void Filesystem::before_change(Lock& lock) {
  if (!store_.writable()) throw Error(EROFS, "the mount is read-only");
  while (store_.is_congested()) wait(lock, [&] { store_.await_relief(); });
}

void Filesystem::watch_unsaved() {
  if (files_.has_unsaved() && options_.put_interval.count() > 0 && !std::exchange(watching_unsaved_, true)) {
    hooks.has_work();
  }
}

// Waits only before and after the work, so that the work sees one unchanging state.
template <class Work>
void Filesystem::changing(Lock& lock, Work work) {
  before_change(lock);
  const uint64_t before = store_.last_appended().record;
  work();
  watch_unsaved();
  if (store_.last_appended().record != before) await_safety(lock, store_.last_appended());
}

void Filesystem::await_safety(Lock& lock, Ticket ticket) {
  if (options_.sync && ticket.record != 0) {
    wait(lock, [&] { store_.sync(); });
  } else if (store_.needs_wait(ticket)) {
    wait(lock, [&] { store_.await_blocks(ticket); });
  }
}

// History is read from LMDB alone, so what has been closed must get there first.
void Filesystem::await_history(Lock& lock, const Node& node, std::string_view name) {
  if (node.role == Role::versions_folder) {
    const Path path = node.path();
    if (Node* const open = nodes_.find_file(path)) files_.seal_if_flushed(*open);
    if (!name.empty() && !is_reserved_name(name, path.is_root())) {
      if (Node* const open = nodes_.find_file(path.child(name))) files_.seal_if_flushed(*open);
    }
  }
  if (!store_.is_settled()) wait(lock, [&] { store_.settle_if_possible(); });
}

Node& Filesystem::live_node(NodeId id) {
  Node& node = nodes_.get(id);
  if (!node.is_live()) throw Error(EROFS, "history is read-only");
  return node;
}

Filesystem::Handle& Filesystem::handle_of(HandleId id) {
  return *reinterpret_cast<Handle*>(id);  // NOLINT(performance-no-int-to-ptr)
}

void Filesystem::mark_stale(const Path& path) {
  stale_paths_.insert(path);
  hooks.has_work();
}

Entry Filesystem::entry_of(Lock& lock, Node& node) {
  if (node.is_live()) return live_.entry_of(store_.view(), node);
  if (node.is_info()) return info_.entry_of(node);
  if (node.file) return node.file->entry;  // It may have been pruned since.
  Entry entry;
  wait(lock,
       [&, place = PastTree::Place::of(node)] { entry = PastTree::entry_of(store_.store().read(), place); });
  return entry;
}

NodeInfo Filesystem::describe(const View& view, Node& node) {
  NodeInfo info{node.id(), status_of(live_.entry_of(view, node), options_), node.attached && !node.aliased};
  info.status.st_nlink = live_.link_count(view, node);
  if (node.file) info.status.st_blocks = static_cast<blkcnt_t>((node.file->bytes.data_size() + 511) / 512);
  return info;
}

// Who may see a piece of history is decided anew at every lookup, so the kernel keeps none of it.
NodeInfo Filesystem::describe_uncached(const Node& node, const Entry& entry) const {
  return {node.id(), status_of(entry, options_), false};
}

NodeInfo Filesystem::describe_and_count(const View& view, Node& node) {
  node.references++;
  try {
    return describe(view, node);
  } catch (...) {
    nodes_.release(node, 1);
    throw;
  }
}

NodeInfo Filesystem::lookup_live(const View& view, Node& folder, std::string_view name) {
  if (!folder.attached) throw Error(ESTALE, "the folder has been removed");
  const LiveTree::Named named = live_.resolve(view, folder, name);
  return named.exists() ? describe_and_count(view, live_.node_for(folder, named))
                        : NodeInfo{.cacheable = !aliased_prefix(name)};
}

NodeInfo Filesystem::lookup_past(Lock& lock, Node& folder, std::string_view name, const Caller& caller) {
  await_history(lock, folder, name);
  std::optional<PastTree::Place> place;
  Entry entry;
  wait(lock, [&, parent = PastTree::Place::of(folder)] {
    const Transaction txn = store_.store().read();
    if ((place = past_.lookup(txn, parent, name, caller))) entry = PastTree::entry_of(txn, *place);
  });
  if (!place) return {.cacheable = false};
  Node& node = place->node_in(nodes_, folder);
  node.references++;
  return describe_uncached(node, entry);
}

NodeInfo Filesystem::lookup_info(Node& folder, std::string_view name) {
  Node* const node = info_.lookup(folder, name);
  if (node == nullptr) return {.cacheable = false};
  node->references++;
  return describe_uncached(*node, info_.entry_of(*node));
}

NodeInfo Filesystem::lookup(NodeId folder_id, std::string_view name, const Caller& caller) {
  Lock lock(mutex_);
  Node& folder = nodes_.get(folder_id);
  const bool at_root = folder.parent == nullptr;
  if (folder.is_info() || (at_root && name == info_name)) return lookup_info(folder, name);
  if (folder.is_past() || is_reserved_name(name, at_root)) return lookup_past(lock, folder, name, caller);
  return lookup_live(store_.view(), folder, name);
}

void Filesystem::forget(NodeId id, uint64_t references) {
  const Lock lock(mutex_);
  nodes_.release(nodes_.get(id), references);
}

NodeInfo Filesystem::make(NodeId folder, std::string_view name, const Names::Blueprint& blueprint,
                          const Caller& caller) {
  Lock lock(mutex_);
  NodeInfo info;
  changing(lock, [&] {
    Node& node = names_.make(live_node(folder), name, blueprint, caller);
    info = describe_and_count(store_.view(), node);
  });
  return info;
}

std::pair<NodeInfo, Opened> Filesystem::create(NodeId folder, std::string_view name, mode_t mode, int flags,
                                               const Caller& caller) {
  Lock lock(mutex_);
  before_change(lock);
  auto handle = std::make_unique<Handle>();
  handle->node = &names_.create(live_node(folder), name, mode, flags, caller);
  handle->flags = flags;
  handle->node->references++;
  watch_unsaved();
  const NodeInfo info = describe_and_count(store_.view(), *handle->node);
  return {info, add_handle(std::move(handle))};
}

void Filesystem::remove(NodeId folder, std::string_view name, Kind kind) {
  Lock lock(mutex_);
  changing(lock, [&] { names_.remove(live_node(folder), name, kind); });
}

void Filesystem::rename(NodeId from_folder, std::string_view from_name, NodeId to_folder,
                        std::string_view to_name, unsigned flags) {
  Lock lock(mutex_);
  // Another process may hold the write lock for long, and the rest of the mount must not wait with it.
  if (store_.writable() && names_.rename_needs_write_lock(live_node(from_folder), from_name, flags)) {
    wait(lock, [&] { store_.store().write_without_catching_up(); });
  }
  changing(lock,
           [&] { names_.rename(live_node(from_folder), from_name, live_node(to_folder), to_name, flags); });
}

NodeInfo Filesystem::get_attributes(NodeId id) {
  Lock lock(mutex_);
  Node& node = nodes_.get(id);
  return node.is_live() ? describe(store_.view(), node) : describe_uncached(node, entry_of(lock, node));
}

NodeInfo Filesystem::set_attributes(NodeId id, const AttributeUpdate& update) {
  Lock lock(mutex_);
  Node& node = live_node(id);
  changing(lock, [&] { metadata_.update(node, update); });
  return describe(store_.view(), node);
}

Entry Filesystem::readable_entry(Lock& lock, Node& node, const Caller& caller) {
  if (!node.is_past()) return entry_of(lock, node);
  await_history(lock, node);
  const PastTree::Place place = PastTree::Place::of(node);
  bool is_current = false;
  if (!node.is_folder()) {
    const auto live = store_.view().find(place.path, Kind::file);
    const Node* const open = nodes_.find_file(place.path);
    is_current =
        live && live->stamp == node.stamp && (open == nullptr || !open->file || open->file->is_saved());
  }
  std::optional<Entry> entry = node.file ? std::optional(node.file->entry) : std::nullopt;
  const Transaction txn = store_.store().read();
  wait(lock, [&] {
    past_.check_readable(txn, place, is_current, caller);
    if (!entry) entry = PastTree::entry_of(txn, place);
  });
  return entry.value();
}

std::string Filesystem::read_link(NodeId id, const Caller& caller) {
  Lock lock(mutex_);
  Node& node = nodes_.get(id);
  const Entry entry = readable_entry(lock, node, caller);
  return naming_damage(node, [&] { return std::string(store_.view().whole_value(node.path(), entry)); });
}

std::optional<std::string> Filesystem::get_xattr(NodeId id, std::string_view name, const Caller& caller) {
  if (name == store_xattr) return store_.store().current_location().path;
  Lock lock(mutex_);
  Node& node = nodes_.get(id);
  if (name == version_xattr) files_.seal_if_flushed(node);
  return fs::get_xattr(readable_entry(lock, node, caller), name);
}

std::string Filesystem::list_xattrs(NodeId id, const Caller& caller) {
  Lock lock(mutex_);
  return fs::list_xattrs(readable_entry(lock, nodes_.get(id), caller));
}

void Filesystem::set_xattr(NodeId id, std::string_view name, std::optional<std::string_view> value,
                           int flags) {
  Lock lock(mutex_);
  changing(lock, [&] { metadata_.set_xattr(live_node(id), name, value, flags); });
}

Opened Filesystem::add_handle(std::unique_ptr<Handle> handle) {
  handles_.push_back(*handle.release());
  const Handle& added = handles_.back();
  const HandleId id{reinterpret_cast<uintptr_t>(&added)};
  if (added.node->file && (added.flags & (O_CREAT | O_TRUNC)) != 0) added.node->file->note_emptied_by(id);
  return {id, added.node->role == Role::info_file};
}

std::string Filesystem::generate(Lock& lock, const Node& node, const Caller& caller) {
  await_history(lock, node);
  std::string text;
  wait(lock, [&] { text = info_.generate(node.name, caller); });
  return text;
}

void Filesystem::open_file(Node& node, int flags, const Caller& caller) {
  const bool truncates = (flags & O_TRUNC) != 0;
  if (is_for_writing(flags) || truncates) {
    files_.seal_if_flushed(node);
    // This save must not build on a cut-off one, nor share its fate.
    if (node.file && node.file->is_refused()) files_.discard(node);
  }
  if (node.file && node.file->is_discarded()) throw Error(ESTALE, "the save has been given up");
  Entry entry;
  {
    const View view = store_.view();
    entry = live_.entry_of(view, node);
    // The kernel then looks the name up again, so that the write starts from the newest version.
    if (is_for_writing(flags) && !node.attached && !node.removed) {
      throw Error(ESTALE, "the file has been replaced");
    }
    // The kernel leaves this to whoever truncates as part of an open.
    const mode_t mode = entry.attributes.mode;
    if (const mode_t raising = mode & (S_ISUID | ((mode & S_IXGRP) != 0 ? S_ISGID : 0));
        truncates && caller.uid != 0 && raising != 0) {
      metadata_.update(node, {.mode = mode & ~raising});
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

Opened Filesystem::open(NodeId id, int flags, const Caller& caller) {
  Lock lock(mutex_);
  const bool changes = is_for_writing(flags) || (flags & O_TRUNC) != 0;
  Node& node = changes ? live_node(id) : nodes_.get(id);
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
  } else if (node.role == Role::info_file) {
    handle->generated = generate(lock, node, caller);
  } else if (past) {
    files_.open(node, store_.view(), *past, flags);
  } else if (changes) {
    before_change(lock);
    open_file(node, flags, caller);
    watch_unsaved();
  } else {
    open_file(node, flags, caller);
  }
  node.references++;
  return add_handle(std::move(handle));
}

void Filesystem::release(HandleId id) {
  Lock lock(mutex_);
  const std::unique_ptr<Handle> handle(&handle_of(id));
  handles_.erase(handles_.iterator_to(*handle));
  const uint64_t before = store_.last_appended().record;
  if (const auto& file = handle->node->file) {
    const bool has_unsaved_blocks = file->bytes.has_unsaved_blocks();
    files_.close(*handle->node, handle->flags, id);
    if (has_unsaved_blocks && !file && !handle->node->attached && !std::exchange(left_garbage_, true)) {
      hooks.has_work();
    }
  }
  nodes_.release(*handle->node, 1);
  if (options_.sync && store_.last_appended().record != before) wait(lock, [&] { store_.sync(); });
}

size_t Filesystem::read(HandleId id, uint64_t offset, std::span<char> out) {
  const Lock lock(mutex_);
  const Handle& handle = handle_of(id);
  const Node& node = *handle.node;
  if (!node.file) {
    return handle.generated.copy(out.data(), out.size(), std::min<uint64_t>(offset, handle.generated.size()));
  }
  return naming_damage(node, [&] { return node.file->bytes.read(store_, offset, out); });
}

void Filesystem::write(HandleId id, uint64_t offset, std::string_view bytes, bool append) {
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  try {
    changing(lock, [&] {
      if (append && offset != node.file->bytes.size()) {
        // The kernel has not yet heard of a remote append.
        offset = node.file->bytes.size();
        mark_stale(node.path());
      }
      naming_damage(node, [&] { files_.write(node, offset, bytes); });
    });
  } catch (const Error& error) {
    if (error.code() != EFBIG) files_.refuse(node, offset, bytes);
    watch_unsaved();
    throw;
  }
}

void Filesystem::allocate(HandleId id, int mode, uint64_t offset, uint64_t count) {
  constexpr int zeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(zeroing | FALLOC_FL_KEEP_SIZE)) != 0) throw Error(EOPNOTSUPP, "unsupported fallocate mode");
  if (offset + count > max_file_size) throw Error(EFBIG, "a file cannot exceed 1 TiB");
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  changing(lock, [&] {
    // Nothing can be set aside in a store that never overwrites, but a hopeless request is refused.
    if ((mode & zeroing) == 0 && count > store_.store().space().usage().available) {
      throw Error(ENOSPC, "there is no room");
    }
    if ((mode & zeroing) != 0) files_.punch_hole(node, offset, count);
    if ((mode & FALLOC_FL_KEEP_SIZE) == 0 && offset + count > node.file->bytes.size()) {
      files_.resize(node, offset + count);
    }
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
  // It may have been saved already, as overdue, by a record whose blocks are still on their way.
  if (node.file->state() != OpenFile::State::dirty) return await_safety(lock, node.file->ticket);
  changing(lock, [&] { naming_damage(node, [&] { files_.flush(node); }); });
}

void Filesystem::sync(HandleId id) {
  Lock lock(mutex_);
  Node& node = *handle_of(id).node;
  if (!node.is_live() || !store_.writable()) return;
  changing(lock, [&] {
    files_.seal(node);
    for (Node* open : files_.unsaved()) {
      if (open->parent == &node && open->file->is_new() && !open->file->is_refused()) files_.seal(*open);
    }
  });
  wait(lock, [&] { store_.sync(); });
}

void Filesystem::list(HandleId id, uint64_t offset, const Emit& emit) {
  Lock lock(mutex_);
  const Handle& handle = handle_of(id);
  Node& folder = *handle.node;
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
  read(
      [&](const ListPosition& after, const ListVisitor& visit) {
        if (folder.attached) live_.list(view, folder, after, visit);
      },
      [&](std::string_view name) { return lookup_live(view, folder, name); });
}

struct statvfs Filesystem::usage() {
  constexpr uint64_t block_size = 4096;
  const Space::Usage bytes = store_.store().space().usage();
  const Ledger ledger = store_.store().read().ledger();
  struct statvfs usage {};
  usage.f_bsize = usage.f_frsize = block_size;
  usage.f_blocks = bytes.total / block_size;
  usage.f_bfree = bytes.free / block_size;
  usage.f_bavail = bytes.available / block_size;
  usage.f_ffree = usage.f_favail = usage.f_bavail;
  usage.f_files = ledger.live_files + ledger.live_folders + usage.f_ffree;
  usage.f_namemax = max_name_size;
  return usage;
}

std::set<Invalidation> Filesystem::refresh(const std::set<Path>& changed) {
  const Lock lock(mutex_);
  std::set<Invalidation> stale;
  if (options_.at) return stale;
  const View view = store_.view();
  // Whoever looks at a damaged path gets the error.
  for (const Path& path : changed) is_sound([&] { live_.refresh(view, path, stale); });
  return stale;
}

std::set<Invalidation> Filesystem::take_stale() {
  Lock lock(mutex_);
  const std::set<Path> paths = std::exchange(stale_paths_, {});
  lock.unlock();
  return paths.empty() ? std::set<Invalidation>{} : refresh(paths);
}

std::set<Invalidation> Filesystem::files_open_for_writing() {
  const Lock lock(mutex_);
  std::set<Invalidation> files;
  for (const Handle& handle : handles_) {
    if (is_for_writing(handle.flags)) files.insert({Invalidation::Of::content, handle.node->id()});
  }
  return files;
}

void Filesystem::free_abandoned_blocks() {
  Lock lock(mutex_);
  if (!std::exchange(left_garbage_, false)) return;
  wait(lock, [&] { store_.settle(); });
  store_.drop_committed();
  lock.unlock();
  prune(store_.store(), {});
}

bool Filesystem::seal_overdue() {
  const Lock lock(mutex_);
  if (!watching_unsaved_) return false;
  for (Node* node : files_.unsaved()) {
    if (node->file->is_overdue(options_.put_interval)) files_.seal_overdue(*node);
  }
  return watching_unsaved_ = files_.has_unsaved();
}

}  // namespace trlmdb::fs
