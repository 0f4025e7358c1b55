#pragma once

#include "fs/nodes.hpp"

namespace trlmdb::fs {

// A socket's name leads to a program on this machine, for as long as the mount lasts. So it is kept in
// memory, and hides whatever the store has under that name. Its node is like that of a removed file, and
// holds its attributes.
class Sockets {
 public:
  explicit Sockets(Nodes& nodes) : nodes_(nodes) {}

  struct Name {
    Nodes::Hold folder;
    Nodes::Hold socket;
  };
  using Names = std::map<std::string, Name, std::less<>>;
  const Names& in(const Node* folder) const;
  Node* find(const Node& folder, std::string_view name) const;
  nlink_t count_names(const Node& socket) const;

  Node& make(Node& folder, std::string_view name, const Attributes& attributes, Instant now);
  void add_name(Node& socket, Node& folder, std::string_view name, Instant now);
  void remove_name(Node& folder, std::string_view name, Instant now);

 private:
  Nodes& nodes_;
  std::unordered_map<const Node*, Names> by_folder_;
  std::unordered_map<const Node*, nlink_t> name_counts_;
};

}  // namespace trlmdb::fs
