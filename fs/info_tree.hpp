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
  // A report's text is fixed here, so that it has a true size, and programs can copy it like any file.
  Node* lookup(Node& folder, std::string_view name, std::string text);
  Entry entry_of(const Node& node) const;
  static void list(const Node& folder, const ListPosition& after, const ListVisitor& visit);

  static bool is_report(std::string_view name);
  // These may block, and touch no node.
  std::string report(std::string_view name) const;
  std::string changes(std::string_view name, const Caller& caller) const;

 private:
  Store& store_;
  Nodes& nodes_;
  const Options& options_;
  const Instant mounted_ = store_.stamps().now();
};

}  // namespace trlmdb::fs
