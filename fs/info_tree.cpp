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

bool InfoTree::is_report(std::string_view name) {
  return std::ranges::count(info_files, name) > 0;
}

Node* InfoTree::lookup(Node& folder, std::string_view name, std::string text) {
  const Role role = folder.role == Role::info_folder ? Role::info_file : Role::info_folder;
  if (role == Role::info_file && !is_report(name) && !feed_cursor(name)) return nullptr;
  Node* node = nodes_.find(folder, role, name);
  if (node != nullptr && (!node->report || node->report->text == text)) return node;
  if (node != nullptr) nodes_.detach(*node);
  node = &nodes_.add(folder, role, name);
  node->inode = derived_inode(folder.inode, name);
  if (is_report(name))
    node->report = std::make_unique<Report>(Report{std::move(text), store_.stamps().now()});
  return node;
}

Entry InfoTree::entry_of(const Node& node) const {
  Entry entry = Entry::implicit_folder({}, node.report ? node.report->time : mounted_);
  if (node.role == Role::info_file) entry.attributes.mode = S_IFREG | 0444;
  if (node.report) entry.content.size = node.report->text.size();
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

std::string InfoTree::report(std::string_view name) const {
  return name == "status" ? options_.status() : options_.metrics();
}

std::string InfoTree::changes(std::string_view name, const Caller& caller) const {
  return ChangePage::read_for(store_.read(), feed_cursor(name).value(), options_, caller).encode();
}

}  // namespace trlmdb::fs
