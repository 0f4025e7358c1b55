#pragma once

#include <boost/intrusive/set.hpp>
#include <memory>
#include <string>
#include <vector>

#include "engine/model/entry.hpp"
#include "fs/open_file.hpp"
#include "fs/types.hpp"

namespace trlmdb::fs {

enum class Role : uint8_t {
  folder,
  file,
  versions_folder,  // .versions, and the folders in it.
  version,
  at_folder,  // .at itself.
  past_folder,
  past_file,
  info_folder,
  info_file,
};

// One inode that the kernel holds. It may hold millions, so a node keeps little but its place.
struct Node : boost::intrusive::set_base_hook<boost::intrusive::optimize_size<true>> {
  Node* parent = nullptr;
  std::string name;
  Stamp stamp;  // The version that it shows. Zero for a folder, and for a file that has none yet.
  uint64_t inode = 0;
  uint64_t references = 0;  // The kernel's lookups, and its children.
  Role role = Role::folder;
  bool attached = true;  // False once its name means something else, or nothing.
  bool aliased = false;
  std::unique_ptr<OpenFile> file;
  std::unique_ptr<Entry> removed;  // What it was when it was removed through this mount.
  std::unique_ptr<Moment> moment;  // At the top of a past tree.

  bool is_live() const { return role == Role::folder || role == Role::file; }
  bool is_info() const { return role == Role::info_folder || role == Role::info_file; }
  bool is_past() const { return !is_live() && !is_info(); }
  bool is_folder() const;
  bool is_reachable() const;
  bool is_within(const Node& folder) const;
  NodeId id() const;

  // The path in the store, also for a node below .versions or .at.
  Path path() const;
};

// An inode number that depends only on the way to a node, for those that the store gives none.
inline uint64_t derived_inode(uint64_t folder_inode, std::string_view name) {
  return inode_number(checksum(name, folder_inode));
}

// The nodes, by id and by name. An id is the node's address, so it is valid until it is forgotten.
class Nodes {
 public:
  Nodes() = default;
  ~Nodes();
  Nodes(const Nodes&) = delete;
  Nodes& operator=(const Nodes&) = delete;

  Node& root() { return root_; }
  Node& get(NodeId id);

  Node* find(const Node& parent, Role role, std::string_view name);
  Node* find_file(const Path& path);
  std::vector<Node*> detached(const Node& parent, Role role, std::string_view name);
  std::vector<Node*> children(const Node& parent);

  // A new node has no reference yet: the caller must count the lookup that it is made for.
  Node& add(Node& parent, Role role, std::string_view name);
  void detach(Node& node);
  void move(Node& node, Node& parent, std::string_view name);
  void release(Node& node, uint64_t references);

 private:
  struct Place {
    const Node* parent;
    bool attached;
    Role role;
    std::string_view name;

    auto operator<=>(const Place&) const = default;
  };
  struct PlaceOf {
    using type = Place;
    Place operator()(const Node& node) const { return {node.parent, node.attached, node.role, node.name}; }
  };

  Node root_;
  boost::intrusive::multiset<Node, boost::intrusive::key_of_value<PlaceOf>> by_place_;
};

}  // namespace trlmdb::fs
