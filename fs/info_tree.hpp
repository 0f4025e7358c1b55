#pragma once

#include <string>
#include <string_view>

#include "fs/nodes.hpp"

namespace trlmdb::fs {

// The folder .trlmdb at the root, whose files the mount makes up: status, metrics and the change feed.
class InfoTree {
 public:
  InfoTree(Store& store, Nodes& nodes, const Options& options)
      : store_(store), nodes_(nodes), options_(options) {}

  // Null if there is no such name. The caller counts the reference.
  Node* lookup(Node& folder, std::string_view name);
  Entry entry_of(const Node& node) const;
  static void list(const Node& folder, const ListPosition& after, const ListVisitor& visit);

  // May block, and touches no node.
  std::string generate(std::string_view name, const Caller& caller) const;

 private:
  Store& store_;
  Nodes& nodes_;
  const Options& options_;
};

}  // namespace trlmdb::fs
