#include "engine/model/entry.hpp"

namespace trlmdb {

Entry Entry::of(const Operation& version) {
  Entry entry;
  entry.stamp = entry.amended = version.stamp;
  entry.changed = {version.stamp.time.ticks - version.unchanged_ticks};
  entry.attributes = version.attributes;
  entry.content = version.content;
  entry.node = version.node;
  entry.inode = inode_number(checksum(view(version.stamp.bytes())));
  entry.implicit = version.action == Action::remove;
  entry.mtime_set = version.stamp.time;
  return entry;
}

Entry Entry::implicit_folder(const Path& path, Instant time) {
  Entry entry;
  entry.attributes = Attributes::defaults(Kind::folder, time);
  entry.inode = inode_number(checksum(path.text(), time.ticks));
  entry.implicit = true;
  entry.linked = time;
  return entry;
}

Attributes Entry::current_attributes() const {
  Attributes current = attributes;
  current.mtime = mtime();
  return current;
}

void Entry::amend(const Operation& amendment) {
  attributes.assign(amendment.attributes, amendment.fields);
  amended = amendment.stamp;
  changed = amendment.stamp.time;
  if ((amendment.fields & Attributes::mtime_field) != 0) mtime_set = amendment.stamp.time;
}

void advance(std::optional<Entry>& entry, const Operation& op, uint64_t inode) {
  if (op.action == Action::amend) {
    if (entry && entry->stamp == op.target && entry->amended < op.stamp) entry->amend(op);
    return;
  }
  if (entry && op.stamp <= entry->stamp) return;
  if (op.action == Action::remove) return entry.reset();
  Entry next = Entry::of(op);
  if (entry) {
    next.inode = entry->inode;
    next.linked = entry->linked;
  }
  if (inode != 0) next.inode = inode;
  entry = std::move(next);
}

}  // namespace trlmdb
