#include "fs/filesystem.hpp"

#include <cstdio>

namespace trlmdb::fs {

Filesystem::Filesystem(JournaledStore& store, Options options)
    : store_(store),
      options_(std::move(options)),
      files_(store, nodes_, [this](const Node& node) { mark_stale(node.path()); }),
      sockets_(nodes_),
      live_(store, nodes_, sockets_),
      names_(store, options_, nodes_, files_, sockets_, live_,
             [this](const Path& path) { mark_stale(path); }),
      metadata_(store, options_, nodes_, files_, live_),
      past_(store.store(), options_),
      info_(store.store(), nodes_, options_) {
  Node& root = nodes_.root();
  root.inode = root_inode;
  if (options_.at) {
    root.role = Role::past_folder;
    root.moment = std::make_unique<Moment>(*options_.at);
  }
  if (!store.writable()) return;
  sweeper_.emplace([this](const std::stop_token& stop) {
    Lock lock(mutex_);
    free_garbage(lock, stop);
  });
}

Filesystem::~Filesystem() {
  sweeper_.reset();
  files_.seal_all();
  handles_.clear_and_dispose(std::default_delete<Handle>());
}

void Filesystem::set_hooks(Hooks hooks) {
  const Lock lock(mutex_);
  hooks_ = std::move(hooks);
  live_.drop_attributes = hooks_.drop_attributes;
}

void Filesystem::watch_unsaved() {
  if (files_.has_unsaved() && options_.put_interval.count() > 0 && !std::exchange(watching_unsaved_, true)) {
    hooks_.has_work();
  }
}

Node& Filesystem::live_node(NodeId id) {
  Node& node = nodes_.get(id);
  if (!node.is_live()) throw Error(EROFS, "history is read-only");
  return node;
}

void Filesystem::mark_stale(const Path& path) {
  stale_paths_.insert(path);
  hooks_.has_work();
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
  const Entry entry = live_.entry_of(view, node);
  NodeInfo info{node.id(), status_of(entry, options_),
                node.attached && !node.aliased && !node.stands_in && !(node.has_old_pages && node.file),
                node.generation};
  node.is_cached |= info.cacheable;
  info.status.st_nlink = live_.link_count(view, node, entry);
  if (node.file) info.status.st_blocks = static_cast<blkcnt_t>((node.file->bytes.data_size() + 511) / 512);
  return info;
}

// Who may see a piece of history is decided anew at every lookup, so the kernel keeps none of it.
NodeInfo Filesystem::describe_uncached(const Node& node, const Entry& entry) const {
  return {node.id(), status_of(entry, options_), false, node.generation};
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
  LiveTree::Named named = live_.resolve(view, folder, name);
  // The folder itself may have just been renamed elsewhere.
  if (!named.exists() && live_.reconcile(view, folder) && folder.path().text() != named.path.parent_text())
    named = live_.resolve(view, folder, name);
  return named.exists() ? describe_and_count(view, live_.node_for(view, folder, named))
                        : NodeInfo{.cacheable = !aliased_prefix(name)};
}

NodeInfo Filesystem::lookup_past(Lock& lock, Node& folder, std::string_view name, const Caller& caller) {
  // Not for .versions itself: the kernel holds its live folder meanwhile, and others with it.
  if (!folder.is_live()) await_history(lock, folder, name);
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

NodeInfo Filesystem::lookup_info(Lock& lock, Node& folder, std::string_view name) {
  std::string text;
  if (folder.is_info() && InfoTree::is_report(name)) {
    wait(lock, [&] {
      // Monitoring must get an answer even while another program holds up the commits.
      store_.settle_within(std::chrono::seconds(1));
      text = info_.report(name);
    });
  }
  Node* const node = info_.lookup(folder, name, std::move(text));
  if (node == nullptr) return {.cacheable = false};
  node->references++;
  return describe_uncached(*node, info_.entry_of(*node));
}

NodeInfo Filesystem::lookup(NodeId folder_id, std::string_view name, const Caller& caller) {
  Lock lock(mutex_);
  Node& folder = enter(lock, nodes_.get(folder_id), name);
  const bool at_root = folder.parent == nullptr;
  if (folder.is_info() || (at_root && name == info_name)) return lookup_info(lock, folder, name);
  if (folder.is_past() || is_reserved_name(name, at_root)) return lookup_past(lock, folder, name, caller);
  return lookup_live(store_.view(), folder, name);
}

void Filesystem::forget(NodeId id, uint64_t references) {
  const Lock lock(mutex_);
  nodes_.release(nodes_.get(id), references);
  live_.drop_lingering();
}

NodeInfo Filesystem::make(NodeId folder, std::string_view name, const Names::Blueprint& blueprint,
                          const Caller& caller) {
  Lock lock(mutex_);
  NodeInfo info;
  changing(lock, {{live_node(folder), name}}, [&] {
    Node& node = names_.make(live_node(folder), name, blueprint, caller);
    info = describe_and_count(store_.view(), node);
  });
  return info;
}

NodeInfo Filesystem::link(NodeId file_id, NodeId folder, std::string_view name) {
  Lock lock(mutex_);
  Node& file = nodes_.get(file_id);
  if (!file.is_live()) throw Error(EXDEV, "history cannot be linked to");
  NodeInfo info;
  changing(
      lock, {{file}, {live_node(folder), name}},
      [&] {
        names_.link(file, live_node(folder), name);
        info = describe_and_count(store_.view(), file);
      },
      [&] { prepare_to_save(lock, file); });
  return info;
}

NodeInfo Filesystem::make_phantom(NodeId folder, Kind kind) {
  const Lock lock(mutex_);
  Node& node = nodes_.add_nameless(nodes_.get(folder), Attributes::defaults(kind, {}));
  node.references++;
  node.removed->inode = node.inode;
  return describe_uncached(node, *node.removed);
}

void Filesystem::remove(NodeId folder, std::string_view name, Kind kind) {
  Lock lock(mutex_);
  changing(lock, {{live_node(folder), name}}, [&] { names_.remove(live_node(folder), name, kind); });
}

void Filesystem::rename(NodeId from_id, std::string_view from_name, NodeId to_id, std::string_view to_name,
                        unsigned flags) {
  std::unique_lock one_move_at_a_time(moving_, std::defer_lock);
  Lock lock(mutex_);
  Node& from = live_node(from_id);
  Node& to = live_node(to_id);
  const auto prepare = [&](Node& folder, std::string_view name) {
    if (Node* const file = nodes_.find(folder, Role::file, name)) prepare_to_save(lock, *file);
  };
  for (bool done = false; !done;) {
    changing(
        lock, {{from, from_name}, {to, to_name}},
        [&] {
          if (!one_move_at_a_time && names_.is_tree_move(from, from_name, flags)) return;
          names_.rename(from, from_name, to, to_name, flags, [&](TreeMove& move) { run_move(lock, move); });
          done = true;
        },
        [&] {
          prepare(from, from_name);
          if (flags == RENAME_EXCHANGE) prepare(to, to_name);
        });
    if (!done) wait(lock, [&] { one_move_at_a_time.lock(); });
  }
}

NodeInfo Filesystem::get_attributes(NodeId id) {
  Lock lock(mutex_);
  Node& node = enter(lock, nodes_.get(id));
  return node.is_live() ? describe(store_.view(), node) : describe_uncached(node, entry_of(lock, node));
}

NodeInfo Filesystem::set_attributes(NodeId id, const AttributeUpdate& update) {
  Lock lock(mutex_);
  Node& node = live_node(id);
  std::vector<Locks::Pin> pins;
  changing(
      lock, {{node}}, [&] { metadata_.update(node, update); },
      [&] {
        if (update.size.value_or(0) == 0) return;
        prepare_to_edit(lock, node);
        pins = supply_for_edit(lock, node, {*update.size, 0}, update.size);
      });
  enter(lock, node);
  return describe(store_.view(), node);
}

Entry Filesystem::readable_entry(Lock& lock, Node& node, const Caller& caller) {
  if (!node.is_past()) return entry_of(lock, enter(lock, node));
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
  Node& node = enter(lock, nodes_.get(id));
  if (name == version_xattr) files_.seal_if_flushed(node);
  if (name == cached_xattr && !node.is_folder())
    return cached_state(lock, readable_entry(lock, node, caller));
  return fs::get_xattr(readable_entry(lock, node, caller), name);
}

std::string Filesystem::list_xattrs(NodeId id, const Caller& caller) {
  Lock lock(mutex_);
  return fs::list_xattrs(readable_entry(lock, nodes_.get(id), caller));
}

void Filesystem::set_xattr(NodeId id, std::string_view name, std::optional<std::string_view> value,
                           int flags) {
  Lock lock(mutex_);
  changing(lock, {{live_node(id)}}, [&] { metadata_.set_xattr(live_node(id), name, value, flags); });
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
  Lock lock(mutex_);
  while (move_ != nullptr) wait(lock, [&] { const std::lock_guard until_it_has_ended(moving_); });
  std::set<Invalidation> stale;
  if (options_.at) return stale;
  for (Node* const node : files_.unsaved()) {
    if (node->file->appended() > 0 && changed.contains(node->path()))
      is_sound([&] { files_.seal_if_overtaken(*node); });
  }
  const View view = store_.view();
  // Whoever looks at a damaged path gets the error.
  for (const Path& path : changed) is_sound([&] { live_.refresh(view, path, stale); });
  live_.finish_refreshing(stale);
  if (std::set<Path> carried = live_.take_carried(); !carried.empty()) {
    stale_paths_.merge(carried);
    stale_paths_.insert(changed.begin(), changed.end());
    hooks_.has_work();
  }
  return stale;
}

std::vector<Happening> Filesystem::to_announce(const Happenings& happenings) {
  const Lock lock(mutex_);
  return options_.at ? std::vector<Happening>{} : happenings.to_announce(store_.view(), nodes_);
}

std::set<Invalidation> Filesystem::take_stale() {
  constexpr size_t paths_refreshed_at_once = 1000;
  Lock lock(mutex_);
  std::set<Path> waiting = std::exchange(stale_paths_, {});
  waiting.merge(live_.take_carried());
  std::set<Invalidation> stale = std::exchange(stale_pages_, {});
  lock.unlock();
  while (!waiting.empty()) {
    std::set<Path> paths;
    while (!waiting.empty() && paths.size() < paths_refreshed_at_once)
      paths.insert(waiting.extract(waiting.begin()));
    stale.merge(refresh(paths));
  }
  return stale;
}

bool Filesystem::seal_overdue() {
  Lock lock(mutex_);
  if (!watching_unsaved_) return false;
  std::vector<Nodes::Hold> overdue;
  for (Node* node : files_.unsaved()) {
    if (node->file->is_overdue(options_.put_interval)) overdue.emplace_back(nodes_, node);
  }
  for (const Nodes::Hold& hold : overdue) {
    Node& node = *hold.get();
    // What stands in the way here does so below too, where it is reported.
    while_there_is_room([&] { is_sound([&] { prepare_to_save(lock, node); }); });
    wait(lock, [] {});
    enter(lock, node);
    if (node.file && !node.file->is_saved() && !node.file->is_discarded()) files_.seal_overdue(node);
    if (node.file && node.file->bytes.has_blocks()) sweeper_->wake();
  }
  return watching_unsaved_ = files_.has_unsaved();
}

}  // namespace trlmdb::fs
