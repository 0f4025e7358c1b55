#pragma once

#include <optional>
#include <string_view>

#include "fs/nodes.hpp"

namespace trlmdb::fs {

// The read-only views of history: .versions in every folder, and .at at the root.
class PastTree {
 public:
  PastTree(Store& store, Nodes& nodes, const Options& options)
      : store_(store), nodes_(nodes), options_(options) {}

  // Null if there is no such name. The caller counts the reference.
  Node* lookup(const Transaction& txn, Node& folder, std::string_view name, const Caller& caller);

  Entry entry_of(const Transaction& txn, const Node& node) const;

  // Throws EACCES unless the caller may read the live file or folder that this is the past of.
  void check_readable(const Transaction& txn, const Node& node, const Caller& caller) const;

  void list(const Transaction& txn, const Node& folder, const Caller& caller, const ListPosition& after,
            const ListVisitor& visit) const;

 private:
  Node* lookup_in_versions(const Transaction& txn, Node& folder, std::string_view name);
  Node* lookup_moment(const Transaction& txn, Node& folder, std::string_view when);
  Node* lookup_in_past(const Transaction& txn, Node& folder, std::string_view name);
  Node& node_for(Node& folder, Role role, std::string_view name, const Stamp& stamp = {});

  Store& store_;
  Nodes& nodes_;
  const Options& options_;
};

}  // namespace trlmdb::fs
