#include "fs/live_tree.hpp"

#include <algorithm>

#include "engine/index/history.hpp"

namespace trlmdb::fs {
namespace {

// Beyond this a folder's link count is 1, which programs read as "unknown", so stat() stays cheap.
constexpr size_t max_counted_subfolders = 100;

enum LiveListPart : uint8_t { folders_part, files_part, sockets_part };

}  // namespace

LiveTree::Named LiveTree::resolve_as(const View& view, Node& folder, Path path, Kind kind) {
  Named named{std::move(path), kind};
  named.entry = view.find(named.path, kind);
  if (Node* const node = nodes_.find(folder, role_of(kind), named.path.name())) {
    reconcile(view, *node, named.path, named.entry);
    named.node = nodes_.find(folder, role_of(kind), named.path.name());
  }
  return named;
}

LiveTree::Named LiveTree::resolve(const View& view, Node& folder, std::string_view name) {
  if (Node* const socket = sockets_.find(folder, name))
    return {folder.path().child(name), Kind::file, {}, socket, false, true};
  if (const auto prefix = aliased_prefix(name)) return resolve_alias(view, folder, name, *prefix);
  Named named = resolve_as(view, folder, folder.path().child(name), Kind::folder);
  return named.exists() ? named : resolve_as(view, folder, std::move(named.path), Kind::file);
}

LiveTree::Named LiveTree::resolve_alias(const View& view, Node& folder, std::string_view alias,
                                        std::string_view prefix) {
  const Path parent = folder.path();
  std::optional<Path> real;
  // The alias outlives the clash, or `rm -r` would lose the file on removing the folder.
  for (const Kind kind : {Kind::folder, Kind::file}) {
    view.list(parent, kind, prefix.substr(0, prefix.size() - 1), [&](std::string_view name, const Entry&) {
      if (alias_of(name) == alias) real = parent.child(name);
      return !real && name.substr(0, prefix.size()) <= prefix;
    });
  }
  if (!real) return {parent.child(alias)};
  Named named = resolve_as(view, folder, *real, Kind::file);
  named.aliased = true;
  return named;
}

// The file or folder may have a node under a name that it had, or under another of its names.
Node* LiveTree::find_elsewhere(const View& view, Node& folder, const Named& named) {
  const Entry& entry = named.entry.value();
  Node* spare = nullptr;
  for (Node* const node : nodes_.of_file(entry.file())) {
    const auto current = node->role == role_of(named.kind) ? reconcile(view, *node) : std::nullopt;
    const bool is_here = node->parent == &folder && node->name == named.path.name();
    if (!current || current->file() != entry.file() ||
        !(is_here || (entry.identity.linked && current->identity.linked)))
      continue;
    if (node->attached) return node;
    if (is_here) spare = node;
  }
  if (spare != nullptr) nodes_.attach(*spare);
  return spare;
}

bool LiveTree::is_kept_by_reader(const Node& node) {
  return std::ranges::any_of(nodes_.detached(*node.parent, Role::file, node.name), [&](const Node* other) {
    return other != &node && other->inode == node.inode && other->file && other->file->has_readers() &&
           !other->removed;
  });
}

Node& LiveTree::node_for(const View& view, Node& folder, const Named& named) {
  Node* node = named.node != nullptr ? named.node : find_elsewhere(view, folder, named);
  if (node == nullptr) {
    const Entry& entry = named.entry.value();
    node = &nodes_.add(folder, role_of(named.kind), named.path.name());
    node->inode = entry.inode;
    nodes_.identify(*node, entry);
    if (named.kind == Kind::file) node->stamp = entry.stamp;
    node->stands_in = named.kind == Kind::file && is_kept_by_reader(*node);
  }
  node->aliased = named.aliased;
  return *node;
}

Entry LiveTree::entry_of(const View& view, Node& node) {
  std::optional<Entry> entry = reconcile(view, node);
  if (node.file) {
    entry = node.file->entry;
    entry->content.size = node.file->bytes.size();
  } else if (node.removed) {
    entry = *node.removed;
  } else if (!entry) {
    // Replaced from elsewhere a moment ago. Whoever found it before then gets the version they found.
    const Path path = node.path();
    const auto version = node.role == Role::file
                             ? history::find_version(view.committed(), path, Kind::file, node.stamp)
                             : history::before(view.committed(), path, Kind::folder);
    if (!version) throw Error(ESTALE, "the file is gone");
    entry = history::entry_of(view.committed(), path, *version);
  }
  if (node.role == Role::folder)
    entry->linked = std::max({entry->linked, nodes_.new_files_in(&node).linked, node.relinked});
  entry->changed = std::max(entry->changed, node.relinked);
  // Its own readers go by the number that it had when they came.
  node.stands_in = node.stands_in && (node.file || is_kept_by_reader(node));
  entry->inode = node.parent == nullptr ? root_inode
                 : node.stands_in       ? derived_inode(node.inode, std::to_string(node.generation))
                                        : node.inode;
  return *entry;
}

Entry LiveTree::folder_entry(const View& view, Node& folder) {
  const auto entry = reconcile(view, folder);
  if (!entry) throw Error(ENOENT, "the folder has been removed");
  return *entry;
}

bool LiveTree::is_empty(const View& view, const Named& folder) const {
  return view.count(folder.path, Kind::folder, 1) == 0 && view.count(folder.path, Kind::file, 1) == 0 &&
         nodes_.new_files_in(folder.node).by_name.empty() && sockets_.in(folder.node).empty();
}

nlink_t LiveTree::link_count(const View& view, const Node& node, const Entry& entry) const {
  if (node.removed) return sockets_.count_names(node);
  if (node.role == Role::file && entry.identity.linked) return view.links(entry.identity.file).size();
  if (!node.attached) return node.file ? 0 : 1;
  if (node.role == Role::file) return 1;
  const size_t subfolders = view.count(node.path(), Kind::folder, max_counted_subfolders + 1);
  return subfolders > max_counted_subfolders ? 1 : 2 + subfolders;
}

void LiveTree::list_stored(const View& view, Node& folder, const ListPosition& after,
                           const ListVisitor& visit) const {
  const Path path = folder.path();
  bool room = true;
  if (after.part == folders_part) {
    view.list(path, Kind::folder, after.name, [&](std::string_view name, const Entry& entry) {
      return room = visit({name, S_IFDIR, entry.inode}, {folders_part, std::string(name)});
    });
  }
  if (!room) return;

  const bool may_clash = view.count(path, Kind::folder, 1) > 0;
  const auto visit_file = [&](std::string_view name, mode_t mode, uint64_t inode) {
    const bool clashes = may_clash && view.find(path.child(name), Kind::folder);
    return room = visit({clashes ? alias_of(name) : name, mode & S_IFMT, inode},
                        {files_part, std::string(name)});
  };
  const std::string_view start = after.part == files_part ? std::string_view(after.name) : "";
  const auto& unsaved = nodes_.new_files_in(&folder).by_name;
  auto next = unsaved.upper_bound(start);
  const auto visit_unsaved_before = [&](std::optional<std::string_view> name) {
    for (; room && next != unsaved.end() && (!name || next->first <= *name); ++next) {
      if (next->first != name) visit_file(next->first, S_IFREG, next->second->inode);
    }
    return room;
  };
  view.list(path, Kind::file, start, [&](std::string_view name, const Entry& entry) {
    return visit_unsaved_before(name) && visit_file(name, entry.attributes.mode, entry.inode);
  });
  visit_unsaved_before(std::nullopt);
}

void LiveTree::list(const View& view, Node& folder, const ListPosition& after,
                    const ListVisitor& visit) const {
  const Sockets::Names& sockets = sockets_.in(&folder);
  if (sockets.empty()) return list_stored(view, folder, after, visit);
  bool room = true;
  if (after.part != sockets_part) {
    list_stored(view, folder, after, [&](const ListEntry& entry, ListPosition next) {
      return room = sockets.contains(entry.name) || visit(entry, std::move(next));
    });
  }
  for (auto name = sockets.upper_bound(after.part == sockets_part ? after.name : "");
       room && name != sockets.end(); ++name) {
    room = visit({name->first, S_IFSOCK, name->second.socket.get()->inode}, {sockets_part, name->first});
  }
}

}  // namespace trlmdb::fs
