#include "fs/nodes.hpp"

namespace trlmdb::fs {
namespace {

bool is_part_of_path(const Node& node) {
  if (node.parent == nullptr || node.moment || node.role == Role::version || node.role == Role::at_folder) {
    return false;
  }
  return node.role != Role::versions_folder || node.parent->role == Role::versions_folder;
}

}  // namespace

bool Node::is_folder() const {
  return role != Role::file && role != Role::version && role != Role::past_file && role != Role::info_file;
}

bool Node::is_reachable() const {
  const Node* node = this;
  while (node != nullptr && node->attached) node = node->parent;
  return node == nullptr;
}

bool Node::is_within(const Node& folder) const {
  const Node* node = this;
  while (node != nullptr && node != &folder) node = node->parent;
  return node != nullptr;
}

NodeId Node::id() const {
  return parent == nullptr ? NodeId::root : NodeId{reinterpret_cast<uintptr_t>(this)};
}

Path Node::path() const {
  size_t size = 0;
  for (const Node* node = this; node != nullptr; node = node->parent) {
    if (is_part_of_path(*node)) size += node->name.size() + 1;
  }
  std::string text(size == 0 ? 0 : size - 1, '/');
  for (const Node* node = this; node != nullptr; node = node->parent) {
    if (!is_part_of_path(*node)) continue;
    size -= node->name.size() + 1;
    node->name.copy(&text[size], node->name.size());
  }
  return Path::trusted(std::move(text));
}

Nodes::~Nodes() {
  by_place_.clear_and_dispose(std::default_delete<Node>());
}

Node& Nodes::get(NodeId id) {
  return id == NodeId::root ? root_ : *reinterpret_cast<Node*>(id);  // NOLINT(performance-no-int-to-ptr)
}

Node* Nodes::find(const Node& parent, Role role, std::string_view name) {
  const auto found = by_place_.find({&parent, true, role, name});
  return found == by_place_.end() ? nullptr : &*found;
}

Node* Nodes::find_file(const Path& path) {
  Node* folder = &root_;
  std::string_view rest = path.text();
  for (size_t slash = 0; folder != nullptr && (slash = rest.find('/')) != std::string_view::npos;
       rest.remove_prefix(slash + 1)) {
    folder = find(*folder, Role::folder, rest.substr(0, slash));
  }
  return folder == nullptr ? nullptr : find(*folder, Role::file, rest);
}

std::vector<Node*> Nodes::detached(const Node& parent, Role role, std::string_view name) {
  std::vector<Node*> found;
  for (auto [node, end] = by_place_.equal_range({&parent, false, role, name}); node != end; ++node) {
    found.push_back(&*node);
  }
  return found;
}

Node* Nodes::next_child(const Node& parent, const Node* after) {
  const auto next = after != nullptr ? by_place_.upper_bound({&parent, true, after->role, after->name})
                                     : by_place_.lower_bound({&parent, true, Role{}, {}});
  return next != by_place_.end() && next->parent == &parent ? &*next : nullptr;
}

const Nodes::NewFiles& Nodes::new_files_in(const Node* folder) const {
  static const NewFiles none;
  const auto files = new_files_.find(folder);
  return files == new_files_.end() ? none : files->second;
}

void Nodes::set_new(const Node& file, std::optional<Instant> linked) {
  if (linked) {
    NewFiles& files = new_files_[file.parent];
    files.by_name[file.name] = &file;
    files.linked = std::max(files.linked, *linked);
    return;
  }
  const auto files =
      file.attached && file.role == Role::file ? new_files_.find(file.parent) : new_files_.end();
  if (files == new_files_.end()) return;
  files->second.by_name.erase(file.name);
  if (files->second.by_name.empty()) new_files_.erase(files);
}

Node& Nodes::add(Node& parent, Role role, std::string_view name) {
  auto node = std::make_unique<Node>();
  node->parent = &parent;
  node->role = role;
  node->generation = ++generation_;
  node->name = name;
  parent.references++;
  return *by_place_.insert(*node.release());
}

void Nodes::detach(Node& node) {
  set_new(node, std::nullopt);
  by_place_.erase(by_place_.iterator_to(node));
  node.attached = false;
  by_place_.insert(node);
}

void Nodes::move(Node& node, Node& parent, std::string_view name) {
  std::string new_name(name);
  by_place_.erase(by_place_.iterator_to(node));
  Node& old_parent = *std::exchange(node.parent, &parent);
  parent.references++;
  node.name = std::move(new_name);
  by_place_.insert(node);
  release(old_parent, 1);
}

void Nodes::release(Node& node, uint64_t references) {
  for (Node* next = &node; next != &root_ && (next->references -= references) == 0; references = 1) {
    by_place_.erase(by_place_.iterator_to(*next));
    const std::unique_ptr<Node> gone(std::exchange(next, next->parent));
  }
}

}  // namespace trlmdb::fs
