#include "fs/names.hpp"

#include <fcntl.h>

#include <cstdio>

#include "fs/edit.hpp"

namespace trlmdb::fs {
namespace {

constexpr size_t max_links = 1000;

bool fits_journal(const LiveTree::Named& moved) {
  return moved.kind == Kind::file &&
         (!moved.entry || moved.entry->content.root || moved.entry->content.size <= max_small_size);
}

}  // namespace

// Where every file shows as one owner's, what that owner makes is stored as belonging to whoever has the
// folder.
Attributes Names::new_attributes(mode_t mode, const Entry& folder, const Caller& caller, FileTime now) const {
  Attributes attributes{.mode = mode, .uid = caller.uid, .gid = caller.gid, .mtime = now, .atime = now};
  const bool inherits_group = (folder.attributes.mode & S_ISGID) != 0;
  if (options_.sole_uid == caller.uid) attributes.uid = folder.attributes.uid;
  if (inherits_group || options_.sole_gid == caller.gid) attributes.gid = folder.attributes.gid;
  if (inherits_group && S_ISDIR(mode)) attributes.mode |= S_ISGID;
  return attributes;
}

Names::Named Names::resolve_free(const View& view, Node& folder, std::string_view name, Kind kind) {
  Named named = tree_.resolve(view, folder, name);
  named.kind = kind;
  if (named.exists() || (named.aliased && kind == Kind::folder)) throw Error(EEXIST, "the name is taken");
  named.path.check_as(kind);
  return named;
}

Node& Names::make(Node& folder, std::string_view name, const Blueprint& blueprint, const Caller& caller) {
  if (!S_ISSOCK(blueprint.mode)) store_.require_room(blueprint.symlink_target.size());
  const View view = store_.view();
  const Entry parent = tree_.folder_entry(view, folder);
  Named named = resolve_free(view, folder, name, S_ISDIR(blueprint.mode) ? Kind::folder : Kind::file);

  Edit edit(store_, view);
  Attributes attributes = new_attributes(blueprint.mode, parent, caller, edit.now());
  if (S_ISSOCK(blueprint.mode)) return sockets_.make(folder, name, attributes, edit.link_time(parent));
  attributes.device = static_cast<uint32_t>(blueprint.device);
  edit.claim(folder.path(), parent);
  Operation& op = edit.add_new(named.path, attributes, blueprint.symlink_target, edit.link_time(parent)).op;
  op.extensions.identity.folder = folder.name_id;
  named.entry = Entry::of(op);
  edit.commit();
  return tree_.node_for(view, folder, named);
}

// The first link also gives the old name a version, which says that it has others.
void Names::link(Node& file, Node& folder, std::string_view name) {
  files_.seal(file);
  const View view = store_.view();
  const Entry parent = tree_.folder_entry(view, folder);
  const Named named = resolve_free(view, folder, name, Kind::file);
  Edit edit(store_, view);
  const bool is_socket = sockets_.count_names(file) > 0;
  const auto entry = tree_.reconcile(view, file);
  if (!entry && !is_socket) throw Error(file.removed ? ENOENT : ESTALE, "the file is gone");
  if (tree_.link_count(view, file, entry.value_or(Entry{})) >= max_links)
    throw Error(EMLINK, "a file cannot have more than 1,000 names");
  if (!entry) return sockets_.add_name(file, folder, name, edit.link_time(parent));

  const Path path = file.path();
  FileBytes bytes(store_, view, path, *entry);
  Change content;
  bytes.put_into(store_, content);
  store_.require_room(2 * (content.value.size() + 2 * entry->attributes.xattrs_size()));
  const auto add = [&](const Path& place, Instant linked) -> Change& {
    Change& change = edit.add(place, Kind::file, Action::put, entry->attributes, linked);
    change.op.content = content.op.content;
    change.value = content.value;
    change.inode = file.inode;
    (change.op.extensions.identity = entry->known()).linked = true;
    return change;
  };
  if (!entry->identity.linked) edit.descend(add(path, {}), entry->stamp);
  edit.claim(folder.path(), parent);
  Change& added = add(named.path, edit.link_time(parent));
  added.op.extensions.identity = added.op.extensions.identity.under_name_of(
      {.name = inode_number(checksum(named.path.text(), edit.seed()))});
  edit.descend(added, view.newest(named.path, Kind::file));
  file.relinked = added.op.stamp.time;
  edit.commit({bytes.pin()});
  const bool had_old_pages = file.has_old_pages;
  tree_.reconcile(view, file);
  file.has_old_pages = had_old_pages;
}

Node& Names::create(Node& folder, std::string_view name, mode_t mode, int flags, const Caller& caller) {
  store_.require_room(0);
  const View view = store_.view();
  const Entry parent = tree_.folder_entry(view, folder);
  Named named = tree_.resolve(view, folder, name);
  // It has just come from elsewhere. ESTALE makes the kernel look again, and check permissions.
  if (named.exists()) throw Error((flags & O_EXCL) != 0 ? EEXIST : ESTALE, "the name is taken");
  named.path.check_as(Kind::file);

  Edit edit(store_, view);
  const Instant linked = edit.link_time(parent);
  Entry& entry = named.entry.emplace();
  entry.attributes = new_attributes(mode, parent, caller, edit.now());
  entry.content = Content::whole({});
  entry.changed = Instant::from(edit.now());
  entry.inode = inode_number(checksum(named.path.text(), edit.seed()));
  const std::optional<Stamp> deleted = view.newest(named.path, Kind::file);
  std::optional<Operation> before;
  if (deleted) is_sound([&] { before = view.newest_version(named.path, Kind::file); });
  entry.identity = succession::of_new(entry.inode, entry.attributes, entry.changed, before);
  entry.identity.folder = folder.name_id;
  if ((flags & O_APPEND) != 0 && is_for_writing(flags))
    succession::begin_log(entry.identity, named.path, before);
  edit.claim(folder.path(), parent);
  edit.commit();

  Node& node = tree_.node_for(view, folder, named);
  files_.open(node, view, entry, flags);
  files_.mark_created(node, linked, deleted);
  return node;
}

Names::Named Names::resolve_for_removal(Node& folder, std::string_view name) {
  tree_.reconcile(store_.view(), folder);
  Named named = tree_.resolve(store_.view(), folder, name);
  const bool has_draft = named.node != nullptr && named.node->file && named.node->file->draft();
  if (has_draft) files_.seal_draft(*named.node);
  if (replaced_writers(folder, named).empty() && !has_draft) return named;
  return tree_.resolve(store_.view(), folder, name);
}

// Writers that still have a version open which was replaced from elsewhere share the name's fate.
std::vector<Node*> Names::replaced_writers(Node& folder, const Named& named) {
  std::vector<Node*> nodes = nodes_.detached(folder, Role::file, named.path.name());
  std::erase_if(nodes, [&](const Node* node) {
    return named.kind != Kind::file || !node->file || node->file->is_discarded() || node->removed;
  });
  for (Node* node : nodes) files_.seal_draft(*node);
  return nodes;
}

void Names::mark_removed(Node& folder, const Named& named) {
  if (named.is_socket) return sockets_.remove_name(folder, named.path.name(), now());
  if (named.entry && named.entry->identity.linked) {
    const View view = store_.view();
    const uint64_t file = named.entry->identity.file;
    const bool lives_on = !view.links(file).empty();
    for (Node* const node : lives_on ? nodes_.of_file(file) : std::vector<Node*>{}) {
      node->relinked = now();
      tree_.reconcile(view, *node);
    }
    if (lives_on) return;
  }
  for (Node* node : replaced_writers(folder, named)) {
    node->removed = std::make_unique<Entry>(node->file->entry);
  }
  if (named.node == nullptr) return;
  named.node->removed = std::make_unique<Entry>(named.entry ? *named.entry : named.node->file->entry);
  nodes_.detach(*named.node);
}

void Names::refresh_if_shared(const Named& gone) {
  if (gone.aliased || (gone.kind == Kind::folder && store_.view().find(gone.path, Kind::file))) {
    on_stale_(gone.path);
  }
}

void Names::remove(Node& folder, std::string_view name, Kind kind) {
  store_.store().space().require_for_deletes();
  const Named named = resolve_for_removal(folder, name);
  if (!named.exists()) throw Error(ENOENT, "no such name");
  if (named.kind != kind) throw Error(kind == Kind::folder ? ENOTDIR : EISDIR, "it is of another kind");
  if (kind == Kind::folder && !tree_.is_empty(store_.view(), named))
    throw Error(ENOTEMPTY, "the folder is not empty");
  remove_named(folder, named);
}

void Names::remove_named(Node& folder, const Named& named) {
  if (named.entry) {
    const View view = store_.view();
    Edit edit(store_, view);
    edit.remove(named.path, *named.entry, tree_.folder_entry(view, folder));
    edit.commit();
  }
  mark_removed(folder, named);
  refresh_if_shared(named);
}

void Names::check_rename(const Named& from, const Named& to, unsigned flags) {
  const bool exchange = flags == RENAME_EXCHANGE;
  if (!from.exists() || (exchange && !to.exists())) throw Error(ENOENT, "no such name");
  if (to.aliased && from.kind == Kind::folder) throw Error(EINVAL, "a folder cannot take a file's alias");
  if (from.kind == Kind::folder && to.path.is_within(from.path)) {
    throw Error(EINVAL, "a folder cannot hold itself");
  }
  to.path.check_as(from.kind);
  if (exchange) {
    if (from.is_socket || to.is_socket) throw Error(EINVAL, "a socket cannot be exchanged");
    if (to.kind == Kind::folder && from.path.is_within(to.path)) {
      throw Error(EINVAL, "a folder cannot hold itself");
    }
    if (from.aliased && to.kind == Kind::folder) throw Error(EINVAL, "a folder cannot take a file's alias");
    return from.path.check_as(to.kind);
  }
  if (!to.exists()) return;
  if (flags == RENAME_NOREPLACE) throw Error(EEXIST, "the name is taken");
  if (from.kind != to.kind) throw Error(to.kind == Kind::folder ? EISDIR : ENOTDIR, "it is of another kind");
  if (to.kind == Kind::folder && !tree_.is_empty(store_.view(), to)) {
    throw Error(ENOTEMPTY, "the folder is not empty");
  }
}

void Names::rename(Node& from_folder, std::string_view from_name, Node& to_folder, std::string_view to_name,
                   unsigned flags, const std::function<void(TreeMove&)>& run) {
  if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE) {
    throw Error(EINVAL, "unsupported flags");
  }
  const bool exchange = flags == RENAME_EXCHANGE;
  const auto resolve_for_move = [&](Node& folder, std::string_view name) {
    if (Node* const node = tree_.resolve(store_.view(), folder, name).node) {
      files_.seal(*node);
      if (node->role == Role::folder) files_.seal_drafts_within(*node);
    }
    return resolve_for_removal(folder, name);
  };
  // First, since it may have been renamed elsewhere, even into what is to be moved.
  tree_.folder_entry(store_.view(), to_folder);
  const Named from = resolve_for_move(from_folder, from_name);
  const Named to = exchange ? resolve_for_move(to_folder, to_name) : resolve_for_removal(to_folder, to_name);
  if (from.exists() && from.path == to.path && from.kind == to.kind) return;
  check_rename(from, to, flags);
  if (from.is_socket) return rename_socket(from_folder, from, to_folder, to);
  if (from.entry && to.entry && from.entry->identity.linked && from.entry->file() == to.entry->file()) return;

  const std::array<Nodes::Hold, 2> holds{{{nodes_, from.node}, {nodes_, to.node}}};
  if (!exchange && fits_journal(from)) {
    rename_small(from_folder, from, to_folder, to);
  } else {
    std::vector<Move> moves{{from.path, to.path, from.kind}};
    if (exchange) moves.push_back({to.path, from.path, to.kind});
    TreeMove move(store_, nodes_, std::move(moves), {from.node, to.node});
    run(move);
  }

  if (!exchange) mark_removed(to_folder, to);
  const auto move_node = [&](const Named& moved, Node& folder, const Named& place) {
    // Another node or program has just replaced the file, and the kernel is moving the old one's node.
    if (moved.node == nullptr) return on_stale_(place.path);
    if (Node* const other = exchange ? nullptr : nodes_.find(folder, role_of(moved.kind), place.path.name());
        other != nullptr && other != moved.node)
      nodes_.detach(*other);
    if (nodes_.move(*moved.node, folder, place.path.name())) {
      moved.node->aliased = place.aliased;
    } else {
      for (const Path& path : {moved.path, place.path, folder.path()}) on_stale_(path);
    }
  };
  if (!exchange) {
    for (Node* node : replaced_writers(from_folder, from)) nodes_.move(*node, to_folder, to.path.name());
  }
  move_node(from, to_folder, to);
  if (exchange) move_node(to, from_folder, from);
  refresh_if_shared(from);
}

void Names::rename_socket(Node& from_folder, const Named& from, Node& to_folder, const Named& to) {
  if (from.node == to.node) return;
  if (to.exists()) remove_named(to_folder, to);
  sockets_.add_name(*from.node, to_folder, to.path.name(), now());
  sockets_.remove_name(from_folder, from.path.name(), now());
}

bool Names::is_tree_move(Node& folder, std::string_view name, unsigned flags) {
  return flags == RENAME_EXCHANGE || !fits_journal(tree_.resolve(store_.view(), folder, name));
}

void Names::rename_small(Node& from_folder, const Named& from, Node& to_folder, const Named& to) {
  const Entry& entry = from.entry.value();
  store_.require_room((entry.content.root ? 0 : entry.content.size) + 2 * entry.attributes.xattrs_size());
  const View view = store_.view();
  Edit edit(store_, view);
  const Entry destination = tree_.folder_entry(view, to_folder);
  if (&to_folder != &from_folder) edit.claim(to_folder.path(), destination);
  Change& put = edit.add(to.path, Kind::file, Action::put, entry.attributes, edit.link_time(destination));
  put.op.content = entry.content;
  put.inode = from.node != nullptr ? from.node->inode : entry.inode;
  if (!entry.content.root) put.value = view.whole_value(from.path, entry);
  succession::arrive(put.op, from.path, entry, to.entry, succession::Mover::itself);
  edit.descend(put, to.entry ? to.entry->stamp : view.newest(to.path, Kind::file));
  const Entry arrived = Entry::of(put.op);
  edit.remove(from.path, entry, tree_.folder_entry(view, from_folder), {{to.path, arrived.stamp}});
  edit.commit({store_.store().locks().pin(entry.stamp, entry.content)});
  for (Node* const link : entry.identity.linked ? nodes_.of_file(entry.file()) : std::vector<Node*>{})
    link->relinked = arrived.stamp.time;
  // The node follows its content to the version under the new name.
  if (from.node == nullptr) return;
  from.node->stamp = arrived.stamp;
  nodes_.identify(*from.node, arrived);
  if (from.node->file) from.node->file->follow(arrived);
}

}  // namespace trlmdb::fs
