#include "fs/past_tree.hpp"

#include "engine/base/log.hpp"
#include "engine/index/history.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
#include "fs/access.hpp"

namespace trlmdb::fs {
namespace {

using Place = PastTree::Place;
using Way = Access::Way;

enum PastListPart : uint8_t { first_part, second_part };

void require_access(bool granted) {
  if (!granted) throw Error(EACCES, "this part of history is not the caller's to see");
}

std::optional<Path> aliased_path(const Transaction& txn, const Path& folder, std::string_view alias,
                                 std::string_view prefix) {
  auto name = history::next_name(txn, folder, prefix.substr(0, prefix.size() - 1));
  for (; name && name->substr(0, prefix.size()) <= prefix; name = history::next_name(txn, folder, *name)) {
    if (alias_of(*name) == alias) return folder.child(*name);
  }
  return std::nullopt;
}

// What a name was at a moment. One whose version is pruned still shows, so that a copy of its folder
// fails rather than lacks it.
struct PastName {
  PastName(const Transaction& txn, Path at, const Moment& moment)
      : path(std::move(at)),
        folder(history::look(txn, path, Kind::folder, moment)),
        file(history::look(txn, path, Kind::file, moment)) {}

  bool is_file() const { return file.entry || file.pruned; }
  bool is_folder() const { return folder.entry || (folder.pruned && !file.entry); }
  Stamp stamp(Kind kind) const {
    const history::Past& past = kind == Kind::file ? file : folder;
    return past.entry ? past.entry->stamp : Stamp{};
  }
  bool could_be_found(Access& access, Kind kind, Way way) const {
    return access.could_find(path, kind, stamp(kind), way);
  }

  Path path;
  history::Past folder;
  history::Past file;
};

void list_versions(const Transaction& txn, const Place& folder, Access& access, const ListPosition& after,
                   const ListVisitor& visit) {
  const Path& path = folder.path;
  if (after.part == first_part && folder.holds_versions) {
    for (auto item = history::after(txn, path, Kind::file, Stamp::parse(after.name)); item;
         item = history::after(txn, path, Kind::file, item->stamp)) {
      if (!access.could_find(path, Kind::file, item->stamp, Way::by_name)) continue;
      const std::string name = item->stamp.name();
      if (!visit({name, S_IFREG, derived_inode(folder.inode, name)}, {first_part, name})) return;
    }
  }
  for (auto name = history::next_name(txn, path, after.part == second_part ? after.name : ""); name;
       name = history::next_name(txn, path, *name)) {
    if (!access.could_find_name(path.child(*name), Way::in_listing)) continue;
    if (!visit({*name, S_IFDIR, derived_inode(folder.inode, *name)}, {second_part, *name})) return;
  }
}

// Each name in turn: as a folder in the first part, and then as a file in the second.
void list_past(const Transaction& txn, const Place& folder, Access& access, const ListPosition& after,
               const ListVisitor& visit) {
  const bool file_is_due = after.part == first_part && !after.name.empty();
  for (auto name = file_is_due ? after.name : history::next_name(txn, folder.path, after.name); name;
       name = history::next_name(txn, folder.path, *name)) {
    const PastName past(txn, folder.path.child(*name), folder.moment);
    if (past.is_folder() && *name != after.name &&
        past.could_be_found(access, Kind::folder, Way::in_listing) &&
        !visit({*name, S_IFDIR, derived_inode(folder.inode, *name)}, {first_part, *name})) {
      return;
    }
    if (!past.is_file() || !past.could_be_found(access, Kind::file, Way::in_listing)) continue;
    const uint64_t inode = derived_inode(folder.inode, *name + past.stamp(Kind::file).name());
    const mode_t type = past.file.entry ? past.file.entry->attributes.mode & S_IFMT : S_IFREG;
    if (!visit({past.is_folder() ? alias_of(*name) : *name, type, inode}, {second_part, *name})) return;
  }
}

std::optional<Place> lookup_in_versions(const Transaction& txn, const Place& folder, std::string_view name,
                                        Access& access) {
  Path path = folder.path.child(name);
  if (const auto prefix = aliased_prefix(name))
    path = aliased_path(txn, folder.path, name, *prefix).value_or(path);
  if (!history::has_history(txn, path)) return std::nullopt;
  require_access(access.could_find_name(path, Way::by_name));
  Place place = folder.child(Role::versions_folder, path.name(), path);
  place.holds_versions = true;
  return place;
}

std::optional<Place> lookup_in_past(const Transaction& txn, const Place& folder, std::string_view name,
                                    Access& access) {
  const auto prefix = aliased_prefix(name);
  const std::optional<Path> path =
      prefix ? aliased_path(txn, folder.path, name, *prefix) : folder.path.child(name);
  if (!path) return std::nullopt;
  const PastName past(txn, *path, folder.moment);
  const Kind kind = past.is_folder() && !prefix ? Kind::folder : Kind::file;
  if (kind == Kind::file && (!past.is_file() || past.is_folder() != prefix.has_value())) return std::nullopt;
  require_access(past.could_be_found(access, kind, Way::by_name));
  if (!(kind == Kind::file ? past.file : past.folder).entry) history::throw_pruned(*path);
  return kind == Kind::folder ? folder.child(Role::past_folder, name, *path)
                              : folder.child(Role::past_file, path->name(), *path, past.stamp(kind));
}

// A time that stands still while nothing changes, or tar would complain.
Instant last_change(const Transaction& txn, const Path& path) {
  Instant time;
  for (const Kind kind : {Kind::file, Kind::folder}) {
    if (const auto newest = history::before(txn, path, kind)) time = std::max(time, newest->stamp.time);
  }
  if (const auto live = tree::find(txn, path, Kind::folder)) time = std::max(time, live->linked);
  return time == Instant{} && !path.is_root() ? last_change(txn, path.parent()) : time;
}

}  // namespace

Place Place::of(const Node& node) {
  const Node* top = &node;
  while (top->parent != nullptr && !top->moment) top = top->parent;
  return {.role = node.role,
          .name = node.name,
          .path = node.path(),
          .inode = node.inode,
          .stamp = node.stamp,
          .moment = top->moment ? *top->moment : Moment{},
          .is_mount_root = node.parent == nullptr,
          .holds_versions = node.parent != nullptr && node.parent->role == Role::versions_folder};
}

Place Place::child(Role child_role, std::string_view child_name, Path child_path,
                   const Stamp& version) const {
  const std::string text(child_name);
  const uint64_t child_inode =
      derived_inode(inode, child_role == Role::past_file ? text + version.name() : text);
  return {child_role, text, std::move(child_path), child_inode, version, moment};
}

Node& Place::node_in(Nodes& nodes, Node& folder) const {
  Node* node = nodes.find(folder, role, name);
  if (node != nullptr && node->stamp != stamp) nodes.detach(*std::exchange(node, nullptr));
  if (node == nullptr) node = &nodes.add(folder, role, name);
  node->stamp = stamp;
  node->inode = inode;
  // An age moves on, and a snapshot's name can be given anew.
  if (starts_moment) node->moment = std::make_unique<Moment>(moment);
  return *node;
}

std::optional<Place> PastTree::lookup(const Transaction& txn, const Place& folder, std::string_view name,
                                      const Caller& caller) const {
  if (name.size() > max_name_size) throw Error(ENAMETOOLONG, "a name is longer than 255 bytes");
  const Path& path = folder.path;
  const bool is_tree = folder.role == Role::folder || folder.role == Role::past_folder;
  if (is_tree && name == versions_name) return folder.child(Role::versions_folder, name, path);
  if (folder.is_mount_root && name == at_name) return folder.child(Role::at_folder, name, path);
  if (folder.role == Role::at_folder) return lookup_moment(txn, folder, name);
  if (is_reserved_name(name, path.is_root())) return std::nullopt;

  Access access(txn, options_, caller);
  const auto stamp = folder.holds_versions ? Stamp::parse(name) : std::nullopt;
  if (stamp && stamp->name() == name && history::find_version(txn, path, Kind::file, *stamp)) {
    require_access(access.may_search(path.parent()) &&
                   access.could_find(path, Kind::file, *stamp, Way::by_name));
    return folder.child(Role::version, name, path, *stamp);
  }
  require_access(access.may_search(path));
  return folder.role == Role::versions_folder ? lookup_in_versions(txn, folder, name, access)
                                              : lookup_in_past(txn, folder, name, access);
}

std::optional<Place> PastTree::lookup_moment(const Transaction& txn, const Place& folder,
                                             std::string_view when) const {
  Place place = folder.child(Role::past_folder, when, {});
  place.starts_moment = true;
  try {
    place.moment = parse_moment(txn, when, store_.stamps().now());
  } catch (const Error& error) {
    if (error.code() != EINVAL) throw;
    log(Severity::info, std::string(".at: ") + error.what());
    return std::nullopt;
  }
  return place;
}

Entry PastTree::entry_of(const Transaction& txn, const Place& place) {
  const Path& path = place.path;
  std::optional<Entry> entry;
  if (place.role == Role::versions_folder || place.role == Role::at_folder) {
    entry = Entry::implicit_folder(path, last_change(txn, path));
  } else if (place.role == Role::past_folder) {
    entry = history::entry_at(txn, path, Kind::folder, place.moment);
  } else if (const auto version = history::find_version(txn, path, Kind::file, place.stamp)) {
    entry = history::entry_of(txn, path, *version, place.role == Role::past_file ? place.moment : Moment{});
  }
  if (!entry) throw Error(ESTALE, "it has been pruned");
  if (place.role == Role::version) {
    // Whatever it was, it shows as a read-only file: a symlink's holds the target.
    entry->attributes.mode =
        S_IFREG | (entry->attributes.mode & (S_ISREG(entry->attributes.mode) ? 0555 : 0444));
    entry->attributes.mtime = place.stamp.time.file_time();
    entry->attributes.device = 0;
  }
  entry->inode = place.inode;
  return *entry;
}

void PastTree::check_readable(const Transaction& txn, const Place& place, bool is_current,
                              const Caller& caller) const {
  Access access(txn, options_, caller);
  if (access.is_unrestricted()) return;
  const bool is_file = place.role == Role::version || place.role == Role::past_file;
  require_access(access.may_read(place.path, is_file ? Kind::file : Kind::folder));
  if (!is_file || is_current) return;
  const auto version = history::find_version(txn, place.path, Kind::file, place.stamp);
  require_access(version && access.could_read(arrivals::operation_at(txn, version->position)));
}

void PastTree::list(const Transaction& txn, const Place& folder, const Caller& caller,
                    const ListPosition& after, const ListVisitor& visit) const {
  // It may have been opened before its folder was made private.
  check_readable(txn, folder, false, caller);
  Access access(txn, options_, caller);
  if (folder.role == Role::versions_folder) return list_versions(txn, folder, access, after, visit);
  if (folder.role == Role::past_folder) return list_past(txn, folder, access, after, visit);
  for (const Snapshot& snapshot : snapshots::list(txn)) {
    if (snapshot.name <= after.name) continue;
    if (!visit({snapshot.name, S_IFDIR, derived_inode(folder.inode, snapshot.name)},
               {first_part, snapshot.name}))
      return;
  }
}

}  // namespace trlmdb::fs
