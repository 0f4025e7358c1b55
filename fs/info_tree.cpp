#include "fs/info_tree.hpp"

#include <algorithm>

#include "engine/base/text.hpp"
#include "fs/change_feed.hpp"

namespace trlmdb::fs {
namespace {

constexpr std::array<std::string_view, 2> info_files{"metrics", "status"};

std::optional<Position> feed_cursor(std::string_view name) {
  const auto number = name.starts_with(change_feed_prefix)
                          ? parse_number(name.substr(change_feed_prefix.size()))
                          : std::nullopt;
  return number ? std::optional(Position{*number}) : std::nullopt;
}

}  // namespace

Node* InfoTree::lookup(Node& folder, std::string_view name) {
  const Role role = folder.role == Role::info_folder ? Role::info_file : Role::info_folder;
  if (role == Role::info_file && std::ranges::find(info_files, name) == info_files.end() &&
      !feed_cursor(name)) {
    return nullptr;
  }
  Node* node = nodes_.find(folder, role, name);
  if (node == nullptr) node = &nodes_.add(folder, role, name);
  node->inode = derived_inode(folder.inode, name);
  return node;
}

Entry InfoTree::entry_of(const Node& node) const {
  Entry entry = Entry::implicit_folder({}, store_.stamps().now());
  if (node.role == Role::info_file) entry.attributes.mode = S_IFREG | 0444;
  entry.inode = node.inode;
  return entry;
}

void InfoTree::list(const Node& folder, const ListPosition& after, const ListVisitor& visit) {
  for (const std::string_view name : info_files) {
    if (name > after.name &&
        !visit({name, S_IFREG, derived_inode(folder.inode, name)}, {0, std::string(name)}))
      return;
  }
}

std::string InfoTree::generate(std::string_view name, const Caller& caller) const {
  if (const auto cursor = feed_cursor(name)) {
    return ChangePage::read_for(store_.read(), *cursor, options_, caller).encode();
  }
  return name == "status" ? options_.status() : options_.metrics();
}

}  // namespace trlmdb::fs
