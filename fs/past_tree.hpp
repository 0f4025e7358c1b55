#pragma once

#include <optional>
#include <string_view>

#include "fs/nodes.hpp"

namespace trlmdb::fs {

// The read-only views of history: .versions in every folder, and .at at the root. Reading history can
// take as long as that is, so this works on copies of nodes, and needs no lock.
class PastTree {
 public:
  PastTree(Store& store, const Options& options) : store_(store), options_(options) {}

  struct Place {
    Role role;
    std::string name;
    Path path;
    uint64_t inode = 0;
    Stamp stamp{};
    Moment moment{};
    bool is_mount_root = false;
    bool starts_moment = false;   // It is .at/WHEN.
    bool holds_versions = false;  // It is a folder in .versions, and not .versions itself.

    static Place of(const Node& node);
    Place child(Role child_role, std::string_view child_name, Path child_path,
                const Stamp& version = {}) const;
    // Finds or makes its node. The caller counts the reference.
    Node& node_in(Nodes& nodes, Node& folder) const;
  };

  // Empty if there is no such name. Throws ENODATA if its version has been pruned.
  std::optional<Place> lookup(const Transaction& txn, const Place& folder, std::string_view name,
                              const Caller& caller) const;
  static Entry entry_of(const Transaction& txn, const Place& place);
  // Throws EACCES. `is_current` says that the live file holds this very version, with no unsaved change.
  void check_readable(const Transaction& txn, const Place& place, bool is_current,
                      const Caller& caller) const;
  void list(const Transaction& txn, const Place& folder, const Caller& caller, const ListPosition& after,
            const ListVisitor& visit) const;

 private:
  std::optional<Place> lookup_moment(const Transaction& txn, const Place& folder,
                                     std::string_view when) const;

  Store& store_;
  const Options& options_;
};

}  // namespace trlmdb::fs
