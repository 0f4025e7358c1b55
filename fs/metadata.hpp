#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "fs/live_tree.hpp"

namespace trlmdb::fs {

// Changes to the attributes of a live node. They amend its version, or ride with the save in progress.
class Metadata {
 public:
  Metadata(JournaledStore& store, const Options& options, Nodes& nodes, OpenFiles& files, LiveTree& tree)
      : store_(store), options_(options), nodes_(nodes), files_(files), tree_(tree) {}

  void update(Node& node, const AttributeUpdate& update);

  // Removes the xattr if there is no value. `flags` are those of setxattr(2).
  void set_xattr(Node& node, std::string_view name, std::optional<std::string_view> value, int flags);

 private:
  void tell_replaced_writers(const Node& node, const Attributes& attributes, uint8_t fields);
  void resize(Node& node, uint64_t size);
  void change(Node& node, const Attributes& attributes, uint8_t fields);

  JournaledStore& store_;
  const Options& options_;
  Nodes& nodes_;
  OpenFiles& files_;
  LiveTree& tree_;
};

inline constexpr std::string_view version_xattr = "user.trlmdb.version";
inline constexpr std::string_view cached_xattr = "user.trlmdb.cached";
inline constexpr std::string_view node_xattr = "user.trlmdb.node";

std::optional<std::string> get_xattr(const Entry& entry, std::string_view name);
std::string list_xattrs(const Entry& entry);  // Each name ends in a NUL.

// An entry's attributes as the mount shows them.
struct stat status_of(const Entry& entry, const Options& options);

}  // namespace trlmdb::fs
