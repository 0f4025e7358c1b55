// How a node keeps up with its file or folder, when others rename it or write to it.
#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/renames.hpp"
#include "fs/live_tree.hpp"

namespace trlmdb::fs {
namespace {

constexpr uint64_t max_compared_size = uint64_t{16} << 20;

// A version with no identity is an edit of the regular file that it replaces.
bool is_same_file(const Node& node, const Entry& entry) {
  if (entry.stamp == node.stamp && node.role == Role::file) return true;
  if (entry.file() == node.file_id) return true;
  // Two nodes have begun the same log, and it goes on under the other's identity.
  if (node.file && entry.identity.name != node.name_id && !entry.identity.moved &&
      !entry.identity.streams.empty() && entry.identity.has_base_of(node.file->entry.identity))
    return true;
  return entry.inode == node.inode &&
         (node.role == Role::folder || (node.is_regular && S_ISREG(entry.attributes.mode)));
}

// A file may have left its folder before that moved, and carried the node along.
std::optional<Path> follow_renames(const Transaction& txn, const Node& node, const Path& path) {
  auto place = renames::follow(txn, node.name_id, kind_of(node), path);
  const auto seen = !place && node.file ? history::read_file_version(txn, node.stamp) : std::nullopt;
  return seen && seen->path != path ? renames::follow(txn, node.name_id, Kind::file, seen->path) : place;
}

bool only_appends(const Transaction& txn, const Entry& longer, const Entry& start) {
  // Comparing whole values means reading both, under the lock.
  const auto is_too_large = [](const Content& content) {
    return !content.root && content.size > max_compared_size;
  };
  bool appends = false;
  if (is_too_large(longer.content) || is_too_large(start.content)) return false;
  is_sound([&] {
    appends = values::starts_with({txn, longer.stamp, longer.content}, {txn, start.stamp, start.content});
  });
  return appends;
}

}  // namespace

std::optional<Entry> LiveTree::reconcile(const View& view, Node& node) {
  if (node.removed || (!node.attached && (node.role == Role::folder || node.file_id == 0)))
    return std::nullopt;
  const Path path = node.path();
  return reconcile(view, node, path, view.find(path, kind_of(node)));
}

std::optional<Entry> LiveTree::reconcile(const View& view, Node& node, const Path& path,
                                         std::optional<Entry> entry) {
  if (node.parent == nullptr) return entry;
  const bool is_new = node.file && node.file->is_new();
  if (is_new && !entry) {
    // Its folder may have moved. If not, it has nothing to keep up with.
    if (node.attached && node.parent->attached) reconcile(view, *node.parent);
    return std::nullopt;
  }
  if (!is_new && (!entry || !is_same_file(node, *entry))) {
    if (auto moved = relocate(view, node, path)) entry = std::move(moved);
  }
  if (entry && node.role == Role::folder) {
    // One that has been merged with another, or made again, is still the place where its users are.
    node.inode = entry->inode;
    nodes_.identify(node, *entry);
    return entry;
  }
  const bool is_own = entry && is_same_file(node, *entry);
  if (is_own && !node.file && entry->stamp != node.stamp && node.stamp != Stamp{} && held_still == node.id())
    return std::nullopt;
  if (is_own && take_version(view, node, *entry)) return entry;
  // Its appends are about to be put after the new version.
  if (is_own && node.file->appended() > 0 && !node.file->has_readers()) return std::nullopt;
  if (node.attached) {
    node.is_gone = !is_own;
    moved_names_.insert({Invalidation::Of::name, node.parent->id(), node.name});
    nodes_.detach(node);
  }
  return std::nullopt;
}

// A reader keeps its version, unless the new one only adds to it: then `tail -f` should see more.
bool LiveTree::take_version(const View& view, Node& node, const Entry& entry) {
  OpenFile* const file = node.file.get();
  if (entry.stamp != node.stamp) {
    const bool has_its_content = file != nullptr && !file->is_apart() && file->entry.content == entry.content;
    if (file != nullptr && !has_its_content) {
      if (!file->is_saved() ||
          (file->has_readers() && (file->is_apart() || !only_appends(view.committed(), entry, file->entry))))
        return false;
      file->take(entry, FileBytes(store_, view, node.path(), entry));
    }
    if (file != nullptr) file->follow(entry);
    node.has_old_pages |= !has_its_content;
    node.has_grown |= !has_its_content && file != nullptr;
    if (!has_its_content) {
      drop_attributes(node.id());
      node.is_cached = false;
    }
    node.stamp = entry.stamp;
    if (node.file_id != entry.file()) node.inode = entry.inode;
    nodes_.identify(node, entry);
  }
  if (file != nullptr && file->is_saved()) file->entry = entry;
  return true;
}

// The folders on the way may be unknown to the kernel, or have moved themselves.
Node* LiveTree::folder_node(const View& view, const Path& path) {
  if (path.is_root()) return &nodes_.root();
  Node* const parent = folder_node(view, path.parent());
  if (parent == nullptr) return nullptr;
  const Named named = resolve_as(view, *parent, path, Kind::folder);
  if (!named.entry) return nullptr;
  Node& folder = node_for(view, *parent, named);
  if (folder.references == 0) {
    lingering_.emplace_back(nodes_, &folder);
    moved_names_.insert({Invalidation::Of::name, parent->id(), folder.name});
  }
  return &folder;
}

// Returns what is at the node's new place, if it has one.
std::optional<Entry> LiveTree::relocate(const View& view, Node& node, const Path& path) {
  const Kind kind = kind_of(node);
  const std::vector<Path> links = kind == Kind::file ? view.links(node.file_id) : std::vector<Path>{};
  const auto place = links.empty() ? follow_renames(view.committed(), node, path) : links.front();
  std::optional<Entry> entry = place ? view.find(*place, kind) : std::nullopt;
  if (!entry || (kind == Kind::file && !is_same_file(node, *entry) && entry->identity.name != node.name_id))
    return std::nullopt;

  // It gives up its place first, since another may have to take that.
  const bool was_attached = node.attached;
  lingering_.emplace_back(nodes_, &node);
  lingering_.emplace_back(nodes_, node.parent);
  if (was_attached) nodes_.detach(node);
  Node* const folder = folder_node(view, place->parent());
  if (folder == nullptr || folder->is_within(node)) return std::nullopt;
  const bool is_free = was_attached && resolve_as(view, *folder, *place, kind).node == nullptr;
  if (links.empty()) {
    moved_names_.insert({Invalidation::Of::name, node.parent->id(), node.name});
    moved_names_.insert({Invalidation::Of::name, folder->id(), std::string(place->name())});
  }
  if (!nodes_.move(node, *folder, place->name())) return std::nullopt;
  if (is_free) nodes_.attach(node);
  // What it has seen is of another path.
  if (node.file) node.file->follow(std::optional<Stamp>());
  if (kind == Kind::file) node.stamp = {};
  if (kind == Kind::folder) note_carried(view, node);
  return entry;
}

// What happened in a folder just before it moved is in the log under paths that no longer lead to these
// nodes. An open file cannot wait for the next refresh: it might be saved under a name that it has lost.
void LiveTree::note_carried(const View& view, Node& folder) {
  std::vector<Node*> open_files;
  const std::function<void(const Node&)> walk = [&](const Node& parent) {
    carried_.insert(parent.path());
    for (Node* child = nodes_.next_child(parent, nullptr); child != nullptr;
         child = nodes_.next_child(parent, child)) {
      if (child->is_live()) walk(*child);
      if (child->is_live() && child->file) open_files.push_back(lingering_.emplace_back(nodes_, child).get());
    }
  };
  walk(folder);
  for (Node* const file : open_files) {
    reconcile(view, *file);
    carried_.insert(file->path());
  }
}

void LiveTree::refresh_file(const View& view, Node& file, std::set<Invalidation>& stale) {
  using Of = Invalidation::Of;
  const bool is_current = reconcile(view, file).has_value();
  const bool has_grown = std::exchange(file.has_grown, false);
  const bool was_cached = std::exchange(file.is_cached, false);
  if (is_current && file.file && (has_grown || file.file->has_writers())) {
    stale.insert({Of::content, file.id()});
  } else if (was_cached) {
    stale.insert({Of::attributes, file.id()});
  }
}

// The other names of a file show how many it has.
void LiveTree::refresh_links(const View& view, const Path& path, std::set<Invalidation>& stale) {
  const auto version =
      view.committed().row_count(Table::places) > 0 ? view.newest_version(path, Kind::file) : std::nullopt;
  if (!version || !version->extensions.identity.linked) return;
  for (Node* const node : nodes_.of_file(version->extensions.identity.file)) refresh_file(view, *node, stale);
}

void LiveTree::refresh(const View& view, const Path& path, std::set<Invalidation>& stale) {
  using Of = Invalidation::Of;
  refresh_links(view, path, stale);
  Node* folder = &nodes_.root();
  // Folders on the way may have come or gone with it.
  for (std::string_view rest = path.text(); folder != nullptr;) {
    stale.insert({Of::attributes, folder->id()});
    if (rest.empty()) return;
    const std::string name(rest.substr(0, rest.find('/')));
    rest.remove_prefix(std::min(rest.size(), name.size() + 1));

    if (Node* const subfolder = nodes_.find(*folder, Role::folder, name)) reconcile(view, *subfolder);
    std::vector<Node*> files = nodes_.detached(*folder, Role::file, name);
    if (Node* const file = nodes_.find(*folder, Role::file, name)) files.push_back(file);
    for (Node* const file : files) {
      if (file->aliased) stale.insert({Of::name, folder->id(), alias_of(name)});
      if (!file->removed) refresh_file(view, *file, stale);
    }
    for (const Role role : {Role::folder, Role::file}) {
      for (Node* const old : nodes_.detached(*folder, role, name)) {
        if (std::exchange(old->is_gone, false)) stale.insert({Of::existence, folder->id(), name, old->id()});
      }
    }

    Node* const subfolder = nodes_.find(*folder, Role::folder, name);
    const Node* const file = nodes_.find(*folder, Role::file, name);
    const bool name_holds =
        subfolder != nullptr || (file != nullptr && !file->aliased && !view.find(file->path(), Kind::folder));
    if (!name_holds) stale.insert({Of::name, folder->id(), name});
    folder = subfolder;
  }
}

void LiveTree::finish_refreshing(std::set<Invalidation>& stale) {
  stale.merge(std::exchange(moved_names_, {}));
  drop_lingering();
}

}  // namespace trlmdb::fs
