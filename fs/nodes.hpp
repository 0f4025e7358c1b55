#pragma once

#include <boost/intrusive/set.hpp>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "engine/base/printable.hpp"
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

// What .trlmdb/status or .trlmdb/metrics said when it was looked up.
struct Report {
  std::string text;
  Instant time;
};

// One inode that the kernel holds. It may hold millions, so a node keeps little but its place.
struct Node : boost::intrusive::set_base_hook<boost::intrusive::optimize_size<true>> {
  Node* parent = nullptr;
  std::string name;
  Stamp stamp;  // The version that it shows. Zero for a folder, and for a file that has none yet.
  uint64_t inode = 0;
  uint64_t file_id = 0;  // With the next, from its Identity. Zero once it must never show a version again.
  uint64_t name_id = 0;
  Instant relinked;         // When a name of it, or a socket in it, last came or went through this mount.
  uint64_t references = 0;  // The kernel's lookups, and its children.
  Role role = Role::folder;
  bool attached = true;  // False once its name means something else, or nothing.
  bool aliased = false;
  bool is_regular = false;
  bool has_old_pages = false;   // It has taken a new version, and the kernel may not have heard.
  bool has_grown = false;       // Likewise, while it was open.
  bool is_cached = false;       // The kernel may be keeping its attributes.
  bool is_gone = false;         // Deleted or replaced elsewhere, and the kernel has not heard.
  uint16_t pushed_version = 0;  // A checksum of the version whose bytes the kernel was last given unasked.
  bool stands_in = false;  // For a file whose older version a reader keeps. It shows another inode number.
  uint32_t generation = 0;
  std::unique_ptr<OpenFile> file;
  std::unique_ptr<Entry> removed;  // What it was when it was removed through this mount.
  std::unique_ptr<Moment> moment;  // At the top of a past tree.
  std::unique_ptr<Report> report;
  boost::intrusive::set_member_hook<boost::intrusive::optimize_size<true>> by_file;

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
  Node* find_folder(std::string_view path);
  Node* find_file(const Path& path);
  std::vector<Node*> of_file(uint64_t file_id);
  std::vector<Node*> detached(const Node& parent, Role role, std::string_view name);
  Node* next_child(const Node& parent, const Node* after);  // Of the attached ones.

  // A new node has no reference yet: the caller must count the lookup that it is made for.
  Node& add(Node& parent, Role role, std::string_view name);
  Node& add_nameless(Node& parent, const Attributes& attributes);  // As if it had been removed.
  void identify(Node& node, const Entry& entry);
  void drop_identity(Node& node);
  void attach(Node& node);
  void detach(Node& node);
  // False if it would lie in itself, as when renames from two places cross. Then nothing changes.
  bool move(Node& node, Node& parent, std::string_view name);
  void release(Node& node, uint64_t references);

  // Keeps a node alive while the lock is let go.
  class Hold {
   public:
    Hold(Nodes& nodes, Node* node) : node_(node, Release{&nodes}) {
      if (node != nullptr) node->references++;
    }
    Node* get() const { return node_.get(); }

   private:
    struct Release {
      Nodes* nodes;
      void operator()(Node* node) const { nodes->release(*node, 1); }
    };
    std::unique_ptr<Node, Release> node_;
  };

  // The files of a folder that have no version yet, and so are in no index of the store.
  struct NewFiles {
    std::map<std::string, const Node*, std::less<>> by_name;
    Instant linked;  // When the last was created.
  };
  const NewFiles& new_files_in(const Node* folder) const;
  void set_new(const Node& file, std::optional<Instant> linked);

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
  struct FileOf {
    using type = uint64_t;
    uint64_t operator()(const Node& node) const { return node.file_id; }
  };

  Node root_;
  std::unordered_map<const Node*, NewFiles> new_files_;
  // Ids are addresses, which come again. A file handle from an earlier node or mount must not fit.
  uint32_t generation_ = static_cast<uint32_t>(random_number());
  boost::intrusive::multiset<Node, boost::intrusive::key_of_value<PlaceOf>> by_place_;
  boost::intrusive::multiset<Node,
                             boost::intrusive::member_hook<Node, decltype(Node::by_file), &Node::by_file>,
                             boost::intrusive::key_of_value<FileOf>>
      by_file_;
};

}  // namespace trlmdb::fs
