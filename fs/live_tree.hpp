#pragma once

#include <set>
#include <string_view>

#include "fs/open_files.hpp"
#include "fs/sockets.hpp"

namespace trlmdb::fs {

inline constexpr uint64_t root_inode = 1;

// The present tree: what names mean, and how nodes keep up with what others write.
class LiveTree {
 public:
  LiveTree(JournaledStore& store, Nodes& nodes, Sockets& sockets)
      : store_(store), nodes_(nodes), sockets_(sockets) {}

  // What a name in a folder stands for.
  struct Named {
    Path path;  // With the real name, if it was reached by its alias.
    Kind kind = Kind::file;
    std::optional<Entry> entry{};  // Empty for a new file that is not saved yet.
    Node* node = nullptr;
    bool aliased = false;
    bool is_socket = false;  // Of this mount, and so not in the store.

    bool exists() const { return entry || node != nullptr; }
  };
  Named resolve(const View& view, Node& folder, std::string_view name);

  // The node for a name that exists. The caller counts the reference.
  Node& node_for(const View& view, Node& folder, const Named& named);

  // Throws ESTALE if nothing is known of the node any more.
  Entry entry_of(const View& view, Node& node);

  // Brings a node up to date with the store, moving it if need be, or detaches it. Returns the store's entry
  // if the node shows that. A detached one does again once nobody needs its older version.
  std::optional<Entry> reconcile(const View& view, Node& node);

  // False for a node that shows a version which has been replaced.
  bool is_writable(const View& view, Node& node) {
    return reconcile(view, node) || node.attached || node.removed;
  }

  // Throws ENOENT if it has been removed.
  Entry folder_entry(const View& view, Node& folder);

  bool is_empty(const View& view, const Named& folder) const;
  nlink_t link_count(const View& view, const Node& node, const Entry& entry) const;
  void list(const View& view, Node& folder, const ListPosition& after, const ListVisitor& visit) const;

  // Says what the kernel must drop, now that something at `path` has changed behind its back.
  void refresh(const View& view, const Path& path, std::set<Invalidation>& stale);
  void finish_refreshing(std::set<Invalidation>& stale);
  // The paths of the nodes that have moved with a folder. They need refreshing too.
  std::set<Path> take_carried() { return std::exchange(carried_, {}); }

  // The kernel reads a file up to the size that it has cached. It ignores an answer about that if an
  // invalidation comes meanwhile, and believes any answer to a change of attributes. So a new version is
  // announced once, at once, and never while the helper for inotify is waiting for such an answer.
  std::function<void(NodeId)> drop_attributes = [](NodeId) {};
  std::atomic<NodeId> held_still = NodeId::none;

  // While no caller has a pointer to a node without a reference.
  void drop_lingering() { lingering_.clear(); }

 private:
  void note_carried(const View& view, Node& folder);
  std::optional<Entry> reconcile(const View& view, Node& node, const Path& path, std::optional<Entry> entry);
  bool take_version(const View& view, Node& node, const Entry& entry);
  std::optional<Entry> relocate(const View& view, Node& node, const Path& path);
  Node* folder_node(const View& view, const Path& path);
  void refresh_file(const View& view, Node& file, std::set<Invalidation>& stale);
  void refresh_links(const View& view, const Path& path, std::set<Invalidation>& stale);
  void list_stored(const View& view, Node& folder, const ListPosition& after, const ListVisitor& visit) const;
  Node* find_elsewhere(const View& view, Node& folder, const Named& named);
  bool is_kept_by_reader(const Node& node);
  Named resolve_alias(const View& view, Node& folder, std::string_view alias, std::string_view prefix);
  Named resolve_as(const View& view, Node& folder, Path path, Kind kind);

  JournaledStore& store_;
  Nodes& nodes_;
  Sockets& sockets_;
  std::set<Path> carried_;
  std::set<Invalidation> moved_names_;
  std::vector<Nodes::Hold> lingering_;  // So that moving one node frees no other under a caller's hands.
};

inline Kind kind_of(const Node& node) {
  return node.role == Role::folder ? Kind::folder : Kind::file;
}

inline Role role_of(Kind kind) {
  return kind == Kind::folder ? Role::folder : Role::file;
}

}  // namespace trlmdb::fs
