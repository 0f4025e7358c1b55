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
  by_file_.clear();
  by_place_.clear_and_dispose(std::default_delete<Node>());
}

Node& Nodes::get(NodeId id) {
  return id == NodeId::root ? root_ : *reinterpret_cast<Node*>(id);  // NOLINT(performance-no-int-to-ptr)
}

Node* Nodes::find(const Node& parent, Role role, std::string_view name) {
  const auto found = by_place_.find({&parent, true, role, name});
  return found == by_place_.end() ? nullptr : &*found;
}

Node* Nodes::find_folder(std::string_view path) {
  Node* folder = &root_;
  while (folder != nullptr && !path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    folder = find(*folder, Role::folder, name);
    path.remove_prefix(std::min(path.size(), name.size() + 1));
  }
  return folder;
}

Node* Nodes::find_file(const Path& path) {
  const Node* const folder = find_folder(path.parent_text());
  return folder == nullptr ? nullptr : find(*folder, Role::file, path.name());
}

std::vector<Node*> Nodes::of_file(uint64_t file_id) {
  std::vector<Node*> found;
  for (auto [node, end] = by_file_.equal_range(file_id); node != end; ++node) found.push_back(&*node);
  return found;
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

Node& Nodes::add_nameless(Node& parent, const Attributes& attributes) {
  Node& node = add(parent, S_ISDIR(attributes.mode) ? Role::folder : Role::file, {});
  detach(node);
  node.inode = inode_number(random_number());
  node.removed = std::make_unique<Entry>();
  node.removed->attributes = attributes;
  return node;
}

void Nodes::identify(Node& node, const Entry& entry) {
  node.name_id = entry.implicit || entry.identity.is_plain() ? entry.known().name : entry.identity.name;
  node.is_regular = S_ISREG(entry.attributes.mode);
  if (node.file_id == entry.file()) return;
  drop_identity(node);
  node.file_id = entry.file();
  by_file_.insert(node);
}

void Nodes::drop_identity(Node& node) {
  if (node.by_file.is_linked()) by_file_.erase(by_file_.iterator_to(node));
  node.file_id = 0;
}

void Nodes::attach(Node& node) {
  by_place_.erase(by_place_.iterator_to(node));
  node.attached = true;
  node.is_gone = false;
  by_place_.insert(node);
}

void Nodes::detach(Node& node) {
  set_new(node, std::nullopt);
  by_place_.erase(by_place_.iterator_to(node));
  node.attached = false;
  by_place_.insert(node);
}

bool Nodes::move(Node& node, Node& parent, std::string_view name) {
  if (parent.is_within(node)) return false;
  std::string new_name(name);
  by_place_.erase(by_place_.iterator_to(node));
  Node& old_parent = *std::exchange(node.parent, &parent);
  parent.references++;
  node.name = std::move(new_name);
  by_place_.insert(node);
  release(old_parent, 1);
  return true;
}

void Nodes::release(Node& node, uint64_t references) {
  for (Node* next = &node; next != &root_ && (next->references -= references) == 0; references = 1) {
    by_place_.erase(by_place_.iterator_to(*next));
    drop_identity(*next);
    const std::unique_ptr<Node> gone(std::exchange(next, next->parent));
  }
}

}  // namespace trlmdb::fs
