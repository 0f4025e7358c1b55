#include "fs/past_tree.hpp"

#include "engine/base/log.hpp"
#include "engine/index/history.hpp"
#include "engine/index/snapshots.hpp"
#include "fs/access.hpp"

namespace trlmdb::fs {
namespace {

enum PastListPart : uint8_t { first_part, second_part };

const Moment& moment_of(const Node& node) {
  const Node* top = &node;
  while (!top->moment) top = top->parent;
  return *top->moment;
}

// .versions itself is a folder's own, and holds no versions.
bool holds_versions(const Node& folder) {
  return folder.parent->role == Role::versions_folder;
}

std::optional<Path> aliased_path(const Transaction& txn, const Path& folder, std::string_view alias,
                                 std::string_view prefix) {
  auto name = history::next_name(txn, folder, prefix.substr(0, prefix.size() - 1));
  for (; name && name->substr(0, prefix.size()) <= prefix; name = history::next_name(txn, folder, *name)) {
    if (alias_of(*name) == alias) return folder.child(*name);
  }
  return std::nullopt;
}

void list_versions(const Transaction& txn, const Node& folder, Access& access, const ListPosition& after,
                   const ListVisitor& visit) {
  const Path path = folder.path();
  if (after.part == first_part && holds_versions(folder)) {
    for (auto item = history::after(txn, path, Kind::file, Stamp::parse(after.name)); item;
         item = history::after(txn, path, Kind::file, item->stamp)) {
      if (!access.could_reach(path, item->stamp)) continue;
      const std::string name = item->stamp.name();
      if (!visit({name, S_IFREG, derived_inode(folder.inode, name)}, {first_part, name})) return;
    }
  }
  for (auto name = history::next_name(txn, path, after.part == second_part ? after.name : ""); name;
       name = history::next_name(txn, path, *name)) {
    if (!access.could_see_name(path.child(*name))) continue;
    if (!visit({*name, S_IFDIR, derived_inode(folder.inode, *name)}, {second_part, *name})) return;
  }
}

bool shows_as_folder(const history::Past& folder, const history::Past& file) {
  return folder.entry || (folder.pruned && !file.entry && !file.pruned);
}

// Each name in turn: as a folder in the first part, and then as a file in the second.
void list_past(const Transaction& txn, const Node& folder, Access& access, const ListPosition& after,
               const ListVisitor& visit) {
  const Path path = folder.path();
  const Moment& moment = moment_of(folder);
  const bool file_is_due = after.part == first_part && !after.name.empty();
  for (auto name = file_is_due ? after.name : history::next_name(txn, path, after.name); name;
       name = history::next_name(txn, path, *name)) {
    const Path child = path.child(*name);
    if (!access.could_see_name(child)) continue;
    // A name whose version is pruned is listed, so that a copy of the folder fails rather than lacks it.
    const history::Past file = history::look(txn, child, Kind::file, moment);
    const bool is_folder = shows_as_folder(history::look(txn, child, Kind::folder, moment), file);
    if (is_folder && *name != after.name &&
        !visit({*name, S_IFDIR, derived_inode(folder.inode, *name)}, {first_part, *name})) {
      return;
    }
    if (!file.entry && !file.pruned) continue;
    const Entry entry = file.entry.value_or(Entry{});
    const uint64_t inode = derived_inode(folder.inode, *name + entry.stamp.name());
    if (!visit({is_folder ? alias_of(*name) : *name, entry.attributes.mode & S_IFMT, inode},
               {second_part, *name})) {
      return;
    }
  }
}

}  // namespace

Node& PastTree::node_for(Node& folder, Role role, std::string_view name, const Stamp& stamp) {
  if (Node* const known = nodes_.find(folder, role, name)) {
    if (known->stamp == stamp) return *known;
    nodes_.detach(*known);
  }
  Node& node = nodes_.add(folder, role, name);
  node.stamp = stamp;
  node.inode = derived_inode(folder.inode, role == Role::past_file ? std::string(name) + stamp.name() : name);
  return node;
}

Node* PastTree::lookup(const Transaction& txn, Node& folder, std::string_view name, const Caller& caller) {
  if (name.size() > max_name_size) throw Error(ENAMETOOLONG, "a name is longer than 255 bytes");
  const bool is_tree = folder.role == Role::folder || folder.role == Role::past_folder;
  if (is_tree && name == versions_name) return &node_for(folder, Role::versions_folder, name);
  if (folder.parent == nullptr && name == at_name) return &node_for(folder, Role::at_folder, name);
  if (folder.role == Role::at_folder) return lookup_moment(txn, folder, name);

  const Path path = folder.path();
  if (is_reserved_name(name, path.is_root())) return nullptr;
  const bool names_version =
      folder.role == Role::versions_folder && holds_versions(folder) && Stamp::parse(name);
  Access access(txn, options_, caller);
  if (names_version && access.may_search(path.parent())) {
    const Stamp stamp = Stamp::parse(name).value();
    if (stamp.name() == name && history::find_version(txn, path, Kind::file, stamp) &&
        access.could_reach(path, stamp)) {
      return &node_for(folder, Role::version, name, stamp);
    }
  }
  if (!access.may_search(path) || !access.could_see_name(path.child(name))) {
    throw Error(EACCES, "the live folder may not be searched");
  }
  return folder.role == Role::versions_folder ? lookup_in_versions(txn, folder, name)
                                              : lookup_in_past(txn, folder, name);
}

Node* PastTree::lookup_in_versions(const Transaction& txn, Node& folder, std::string_view name) {
  Path path = folder.path().child(name);
  if (const auto prefix = aliased_prefix(name)) {
    path = aliased_path(txn, folder.path(), name, *prefix).value_or(path);
  }
  return history::has_history(txn, path) ? &node_for(folder, Role::versions_folder, path.name()) : nullptr;
}

Node* PastTree::lookup_moment(const Transaction& txn, Node& folder, std::string_view when) {
  Moment moment;
  try {
    moment = parse_moment(txn, when, store_.stamps().now());
  } catch (const Error& error) {
    if (error.code() != EINVAL) throw;
    log(Severity::info, std::string(".at: ") + error.what());
    return nullptr;
  }
  // An age moves on, and a snapshot's name can be given anew.
  Node& node = node_for(folder, Role::past_folder, when);
  node.moment = std::make_unique<Moment>(moment);
  return &node;
}

Node* PastTree::lookup_in_past(const Transaction& txn, Node& folder, std::string_view name) {
  const Moment& moment = moment_of(folder);
  const auto prefix = aliased_prefix(name);
  const std::optional<Path> path =
      prefix ? aliased_path(txn, folder.path(), name, *prefix) : folder.path().child(name);
  if (!path) return nullptr;
  const history::Past file = history::look(txn, *path, Kind::file, moment);
  const history::Past as_folder = history::look(txn, *path, Kind::folder, moment);
  const bool is_folder = shows_as_folder(as_folder, file);
  if (!is_folder && prefix) return nullptr;
  const bool wants_folder = is_folder && !prefix;
  if (wants_folder ? !as_folder.entry : file.pruned) history::throw_pruned(*path);
  if (wants_folder) return &node_for(folder, Role::past_folder, name);
  return file.entry ? &node_for(folder, Role::past_file, path->name(), file.entry->stamp) : nullptr;
}

Entry PastTree::entry_of(const Transaction& txn, const Node& node) const {
  const Path path = node.path();
  std::optional<Entry> entry;
  if (node.role == Role::versions_folder || node.role == Role::at_folder) {
    const auto newest = history::before(txn, path, Kind::file);
    entry = Entry::implicit_folder(path, newest ? newest->stamp.time : store_.stamps().now());
  } else if (node.role == Role::past_folder) {
    entry = history::entry_at(txn, path, Kind::folder, moment_of(node));
  } else if (const auto version = history::find_version(txn, path, Kind::file, node.stamp)) {
    entry = history::entry_of(txn, path, *version, node.role == Role::past_file ? moment_of(node) : Moment{});
  } else if (node.file) {
    return node.file->entry;
  }
  if (!entry) throw Error(ESTALE, "it has been pruned");
  if (node.role == Role::version) {
    // Whatever it was, it shows as a read-only file: a symlink's holds the target.
    entry->attributes.mode =
        S_IFREG | (entry->attributes.mode & (S_ISREG(entry->attributes.mode) ? 0555 : 0444));
    entry->attributes.mtime = node.stamp.time.file_time();
    entry->attributes.device = 0;
  }
  entry->inode = node.inode;
  return *entry;
}

void PastTree::check_readable(const Transaction& txn, const Node& node, const Caller& caller) const {
  const Path path = node.path();
  Access access(txn, options_, caller);
  if (node.is_folder() ? !access.may_read(path, Kind::folder)
                       : !access.may_read(path, Kind::file) || !access.could_read(path, node.stamp)) {
    throw Error(EACCES, "the live file may not be read");
  }
}

void PastTree::list(const Transaction& txn, const Node& folder, const Caller& caller,
                    const ListPosition& after, const ListVisitor& visit) const {
  Access access(txn, options_, caller);
  if (folder.role == Role::versions_folder) return list_versions(txn, folder, access, after, visit);
  if (folder.role == Role::past_folder) return list_past(txn, folder, access, after, visit);
  for (const Snapshot& snapshot : snapshots::list(txn)) {
    if (snapshot.name <= after.name) continue;
    if (!visit({snapshot.name, S_IFDIR, derived_inode(folder.inode, snapshot.name)},
               {first_part, snapshot.name})) {
      return;
    }
  }
}

}  // namespace trlmdb::fs
