#include "fs/live_tree.hpp"

#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"

namespace trlmdb::fs {
namespace {

// Beyond this a folder's link count is 1, which programs read as "unknown", so stat() stays cheap.
constexpr size_t max_counted_subfolders = 100;

constexpr uint64_t max_compared_size = uint64_t{16} << 20;

enum LiveListPart : uint8_t { folders_part, files_part };

Kind kind_of(const Node& node) {
  return node.role == Role::folder ? Kind::folder : Kind::file;
}

}  // namespace

LiveTree::Named LiveTree::resolve_as(const View& view, Node& folder, Path path, Kind kind) {
  Named named{std::move(path), kind};
  named.entry = view.find(named.path, kind);
  if (Node* const node = nodes_.find(folder, role_of(kind), named.path.name())) {
    reconcile(view, *node, named.path, named.entry);
    if (node->attached) named.node = node;
  }
  return named;
}

LiveTree::Named LiveTree::resolve(const View& view, Node& folder, std::string_view name) {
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

Node& LiveTree::node_for(Node& folder, const Named& named) {
  Node* node = named.node;
  if (node == nullptr) {
    const Entry& entry = named.entry.value();
    node = &nodes_.add(folder, role_of(named.kind), named.path.name());
    node->inode = entry.inode;
    if (named.kind == Kind::file) node->stamp = entry.stamp;
  }
  node->aliased = named.aliased;
  return *node;
}

std::optional<Entry> LiveTree::reconcile(const View& view, Node& node) {
  if (!node.attached) return std::nullopt;
  const Path path = node.path();
  return reconcile(view, node, path, view.find(path, kind_of(node)));
}

std::optional<Entry> LiveTree::reconcile(const View& view, Node& node, const Path& path,
                                         std::optional<Entry> entry) {
  if (node.role == Role::folder) {
    if (entry) return entry;
  } else if (!entry) {
    if (node.file && node.file->is_new()) return std::nullopt;
  } else if (entry->stamp == node.stamp || follow_append(view, node, path, *entry)) {
    if (node.file && node.file->is_saved()) node.file->entry = *entry;
    return entry;
  }
  nodes_.detach(node);
  return std::nullopt;
}

// An open file keeps its version, unless the new one only adds to it: then `tail -f` should see more.
bool LiveTree::follow_append(const View& view, Node& node, const Path& path, const Entry& entry) {
  if (!node.file || !node.file->is_saved() || !S_ISREG(entry.attributes.mode)) {
    return false;
  }
  OpenFile& file = *node.file;
  const Transaction& txn = view.committed();
  // Comparing whole values means reading both, under the lock.
  const auto is_too_large = [](const Content& content) {
    return !content.root && content.size > max_compared_size;
  };
  if (is_too_large(entry.content) || is_too_large(file.entry.content)) return false;
  bool appends = false;
  is_sound([&] {
    appends =
        values::starts_with({txn, entry.stamp, entry.content}, {txn, file.entry.stamp, file.entry.content});
  });
  if (!appends) return false;
  file.bytes = FileBytes(store_, view, path, entry);
  node.stamp = entry.stamp;
  file.follow(entry.stamp);
  return true;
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
  if (node.role == Role::folder) entry->linked = std::max(entry->linked, nodes_.new_files_in(&node).linked);
  entry->inode = node.parent == nullptr ? root_inode : node.inode;
  return *entry;
}

Entry LiveTree::folder_entry(const View& view, Node& folder) {
  const auto entry = reconcile(view, folder);
  if (!entry) throw Error(ENOENT, "the folder has been removed");
  return *entry;
}

bool LiveTree::is_empty(const View& view, const Named& folder) const {
  return view.count(folder.path, Kind::folder, 1) == 0 && view.count(folder.path, Kind::file, 1) == 0 &&
         nodes_.new_files_in(folder.node).by_name.empty();
}

nlink_t LiveTree::link_count(const View& view, const Node& node) const {
  if (!node.attached) return node.removed || node.file ? 0 : 1;
  if (node.role == Role::file) return 1;
  const size_t subfolders = view.count(node.path(), Kind::folder, max_counted_subfolders + 1);
  return subfolders > max_counted_subfolders ? 1 : 2 + subfolders;
}

void LiveTree::list(const View& view, Node& folder, const ListPosition& after,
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

void LiveTree::refresh(const View& view, const Path& path, std::set<Invalidation>& stale) {
  using Of = Invalidation::Of;
  Node* folder = &nodes_.root();
  // Folders on the way may have come or gone with it.
  for (std::string_view rest = path.text(); folder != nullptr;) {
    stale.insert({Of::attributes, folder->id()});
    if (rest.empty()) return;
    const std::string name(rest.substr(0, rest.find('/')));
    rest.remove_prefix(std::min(rest.size(), name.size() + 1));

    Node* const subfolder = nodes_.find(*folder, Role::folder, name);
    Node* const file = nodes_.find(*folder, Role::file, name);
    const bool is_folder = subfolder != nullptr ? reconcile(view, *subfolder).has_value()
                                                : file != nullptr && view.find(file->path(), Kind::folder);
    if (file != nullptr) {
      reconcile(view, *file);
      stale.insert({file->attached && file->file ? Of::content : Of::attributes, file->id()});
      if (file->aliased) stale.insert({Of::name, folder->id(), alias_of(name)});
    }
    const bool name_holds =
        is_folder ? subfolder != nullptr : file != nullptr && file->attached && !file->aliased;
    if (!name_holds) stale.insert({Of::name, folder->id(), name});
    folder = is_folder ? subfolder : nullptr;
  }
}

}  // namespace trlmdb::fs
