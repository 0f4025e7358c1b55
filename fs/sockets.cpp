#include "fs/sockets.hpp"

namespace trlmdb::fs {

const Sockets::Names& Sockets::in(const Node* folder) const {
  static const Names none;
  const auto names = by_folder_.find(folder);
  return names == by_folder_.end() ? none : names->second;
}

Node* Sockets::find(const Node& folder, std::string_view name) const {
  const Names& names = in(&folder);
  const auto found = names.find(name);
  return found == names.end() ? nullptr : found->second.socket.get();
}

nlink_t Sockets::count_names(const Node& socket) const {
  const auto count = name_counts_.find(&socket);
  return count == name_counts_.end() ? 0 : count->second;
}

Node& Sockets::make(Node& folder, std::string_view name, const Attributes& attributes, Instant now) {
  Node& socket = nodes_.add_nameless(folder, attributes);
  add_name(socket, folder, name, now);
  return socket;
}

void Sockets::add_name(Node& socket, Node& folder, std::string_view name, Instant now) {
  by_folder_[&folder].emplace(name, Name{{nodes_, &folder}, {nodes_, &socket}});
  name_counts_[&socket]++;
  socket.relinked = folder.relinked = now;
}

void Sockets::remove_name(Node& folder, std::string_view name, Instant now) {
  Names& names = by_folder_.at(&folder);
  const auto removed = names.extract(std::string(name));
  Node& socket = *removed.mapped().socket.get();
  socket.relinked = folder.relinked = now;
  if (--name_counts_.at(&socket) == 0) name_counts_.erase(&socket);
  if (names.empty()) by_folder_.erase(&folder);
}

}  // namespace trlmdb::fs
