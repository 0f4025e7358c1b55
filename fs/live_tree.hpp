#pragma once

#include <set>
#include <string_view>

#include "fs/open_files.hpp"

namespace trlmdb::fs {

inline constexpr uint64_t root_inode = 1;

// The present tree: what names mean, and how nodes keep up with what others write.
class LiveTree {
 public:
  LiveTree(JournaledStore& store, Nodes& nodes) : store_(store), nodes_(nodes) {}

  // What a name in a folder stands for.
  struct Named {
    Path path;  // With the real name, if it was reached by its alias.
    Kind kind = Kind::file;
    std::optional<Entry> entry{};  // Empty for a new file that is not saved yet.
    Node* node = nullptr;
    bool aliased = false;

    bool exists() const { return entry || node != nullptr; }
  };
  Named resolve(const View& view, Node& folder, std::string_view name);

  // The node for a name that exists. The caller counts the reference.
  Node& node_for(Node& folder, const Named& named);

  // Throws ESTALE if nothing is known of the node any more.
  Entry entry_of(const View& view, Node& node);

  // Brings a node up to date with the store, or detaches it. Returns the store's entry if it still fits.
  std::optional<Entry> reconcile(const View& view, Node& node);

  // Throws ENOENT if it has been removed.
  Entry folder_entry(const View& view, Node& folder);

  bool is_empty(const View& view, const Named& folder) const;
  nlink_t link_count(const View& view, const Node& node) const;
  void list(const View& view, Node& folder, const ListPosition& after, const ListVisitor& visit) const;

  // Says what the kernel must drop, now that something at `path` has changed behind its back.
  void refresh(const View& view, const Path& path, std::set<Invalidation>& stale);

 private:
  std::optional<Entry> reconcile(const View& view, Node& node, const Path& path, std::optional<Entry> entry);
  bool follow_append(const View& view, Node& node, const Path& path, const Entry& entry);
  Named resolve_alias(const View& view, Node& folder, std::string_view alias, std::string_view prefix);
  Named resolve_as(const View& view, Node& folder, Path path, Kind kind);

  JournaledStore& store_;
  Nodes& nodes_;
};

inline Role role_of(Kind kind) {
  return kind == Kind::folder ? Role::folder : Role::file;
}

}  // namespace trlmdb::fs
