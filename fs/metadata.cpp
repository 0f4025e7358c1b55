#include "fs/metadata.hpp"

#include <fcntl.h>
#include <sys/xattr.h>

#include "fs/edit.hpp"

namespace trlmdb::fs {
namespace {

constexpr std::string_view own_xattr_prefix = "user.trlmdb.";
constexpr size_t max_xattrs_of_all_links = size_t{16} << 20;  // They must fit in one journal record.
constexpr blksize_t preferred_io_size = 128 << 10;

timespec to_timespec(FileTime time) {
  return {time.seconds, time.nanoseconds};
}

}  // namespace

void Metadata::update(Node& node, const AttributeUpdate& update) {
  Attributes attributes;
  uint8_t fields = 0;
  const auto take = [&](const auto& wanted, auto& attribute, Attributes::Field field) {
    if (!wanted) return;
    attribute = *wanted;
    fields |= field;
  };
  take(update.mode, attributes.mode, Attributes::mode_field);
  if (update.drops_privileges && !update.mode) {
    const mode_t mode = tree_.entry_of(store_.view(), node).attributes.mode;
    if (privilege_bits(mode) != 0)
      take(std::optional(mode & ~privilege_bits(mode)), attributes.mode, Attributes::mode_field);
  }
  // Programs hand back the owner that they were shown.
  if (update.uid != options_.sole_uid) take(update.uid, attributes.uid, Attributes::uid_field);
  if (update.gid != options_.sole_gid) take(update.gid, attributes.gid, Attributes::gid_field);
  take(update.mtime, attributes.mtime, Attributes::mtime_field);
  take(update.atime, attributes.atime, Attributes::atime_field);

  if (update.size && node.file) node.file->mend_if_cut_off(*update.size);
  if (update.size && *update.size != tree_.entry_of(store_.view(), node).content.size) {
    resize(node, *update.size);
    if (fields == 0) return;
  } else if (update.size && !update.mtime) {
    take(std::optional(store_.store().stamps().now().file_time()), attributes.mtime, Attributes::mtime_field);
  }
  change(node, attributes, fields);
}

void Metadata::resize(Node& node, uint64_t size) {
  if (node.file && node.file->has_writers()) return files_.resize(node, size);
  // By path: no close() will follow, so this is the whole save.
  {
    const View view = store_.view();
    const Entry entry = tree_.entry_of(view, node);
    if (!tree_.is_writable(view, node)) throw Error(ESTALE, "the file has been replaced");
    files_.open(node, view, entry, O_WRONLY);
  }
  try {
    files_.resize(node, size);
    files_.seal(node);
  } catch (...) {
    files_.close(node, O_WRONLY);
    throw;
  }
  files_.close(node, O_WRONLY);
}

// Whoever has an older version open will save it under this name, and must not bring the old mode back.
void Metadata::tell_replaced_writers(const Node& node, const Attributes& attributes, uint8_t fields) {
  for (Node* replaced : nodes_.detached(*node.parent, Role::file, node.name)) {
    if (!replaced->file || !replaced->file->has_writers() || replaced->removed) continue;
    replaced->file->entry.attributes.assign(attributes, fields);
    if (replaced->file->draft() && !replaced->file->is_refused()) {
      files_.attributes_changed(*replaced);
      files_.flush(*replaced);
    }
  }
}

void Metadata::change(Node& node, const Attributes& attributes, uint8_t fields) {
  if (node.removed) {
    (node.file ? node.file->entry : *node.removed).attributes.assign(attributes, fields);
    node.relinked = store_.store().stamps().now();
    return;
  }
  // The times belong to new content alone, but who may read the file cannot wait for that.
  const auto urgent = static_cast<uint8_t>(fields & ~Attributes::time_fields);
  if (node.file && (node.file->is_discarded() || urgent != fields)) node.file->require_changeable();
  if (urgent != 0 && node.role == Role::folder) files_.seal_drafts_within(node);
  if (urgent != 0 && node.file && node.file->state() != OpenFile::State::flushed) files_.seal_draft(node);

  if (urgent != 0 && node.role == Role::file && node.attached)
    tell_replaced_writers(node, attributes, urgent);

  const View view = store_.view();
  const std::optional<Entry> stored = tree_.reconcile(view, node);
  if (!stored && !node.file) throw Error(ESTALE, "the file has been replaced");
  const auto amend = [&](const Entry& entry, uint8_t amended_fields) {
    // The live entry's row holds all its xattrs, whatever is amended.
    const size_t names = entry.identity.linked ? view.links(entry.identity.file).size() : 1;
    const uint64_t room = entry.attributes.xattrs_size() + 2 * attributes.xattrs_size();
    if (names * attributes.xattrs_size() > max_xattrs_of_all_links)
      throw Error(E2BIG, "the xattrs of all names of a file cannot exceed 16 MiB");
    store_.require_room(room + (names > 1 ? (names - 1) * (room + 1024) : 0));
    Edit edit(store_, view);
    Entry amended = edit.amend(node.path(), entry, attributes, amended_fields);
    edit.commit();
    return amended;
  };
  if (!node.file) return void(amend(stored.value(), fields));
  OpenFile& file = *node.file;
  if (file.is_saved()) {
    file.entry = amend(stored.value_or(file.entry), fields);
    return;
  }
  // Appends that wait are saved with the attributes of the newest version.
  const auto live = stored || file.appended() == 0 ? stored : view.find(node.path(), Kind::file);
  if (live && live->attributes.differs(attributes, urgent))
    file.entry.identity.note_set(urgent, amend(*live, urgent).amended.time);
  file.entry.attributes.assign(attributes, fields);
  if (!file.is_refused()) files_.attributes_changed(node);
}

void Metadata::set_xattr(Node& node, std::string_view name, std::optional<std::string_view> value,
                         int flags) {
  if (!name.starts_with("user.")) throw Error(EOPNOTSUPP, "only user.* xattrs are stored");
  if (name.starts_with(own_xattr_prefix)) throw Error(EPERM, "user.trlmdb.* xattrs are read-only");
  Attributes attributes = tree_.entry_of(store_.view(), node).attributes;
  const bool existed = attributes.xattrs.erase(std::string(name)) > 0;
  if (existed && (flags & XATTR_CREATE) != 0) throw Error(EEXIST, "the xattr exists");
  if (!existed && (!value || (flags & XATTR_REPLACE) != 0)) throw Error(ENODATA, "no such xattr");
  if (value) attributes.xattrs.emplace(name, *value);
  if (attributes.xattrs_size() > max_xattrs_size) throw Error(E2BIG, "a file's xattrs cannot exceed 64 KiB");
  change(node, attributes, Attributes::xattrs_field);
}

std::optional<std::string> get_xattr(const Entry& entry, std::string_view name) {
  if (name == version_xattr && entry.stamp != Stamp{}) return entry.stamp.name();
  if (name == node_xattr && entry.stamp != Stamp{}) return entry.node;
  const auto found = entry.attributes.xattrs.find(name);
  return found == entry.attributes.xattrs.end() ? std::nullopt : std::optional(found->second);
}

std::string list_xattrs(const Entry& entry) {
  std::string names;
  for (const auto& [name, value] : entry.attributes.xattrs) names.append(name) += '\0';
  return names;
}

struct stat status_of(const Entry& entry, const Options& options) {
  const Attributes& attributes = entry.attributes;
  struct stat status {};
  status.st_ino = entry.inode;
  status.st_mode = attributes.mode;
  status.st_nlink = 1;
  status.st_uid = options.shown_uid(attributes.uid);
  status.st_gid = options.shown_gid(attributes.gid);
  status.st_rdev = attributes.device;
  status.st_size = static_cast<off_t>(entry.content.size);
  status.st_blksize = preferred_io_size;
  status.st_blocks = static_cast<blkcnt_t>(
      ((entry.content.root ? entry.content.root->data_size : entry.content.size) + 511) / 512);
  status.st_atim = to_timespec(attributes.atime);
  status.st_mtim = to_timespec(entry.mtime());
  status.st_ctim = to_timespec(entry.ctime());
  return status;
}

}  // namespace trlmdb::fs
