#include "engine/model/entry.hpp"

namespace trlmdb {

uint64_t number_of(const Stamp& stamp) {
  return inode_number(checksum(view(stamp.bytes())));
}

Entry Entry::of(const Operation& version) {
  Entry entry;
  entry.stamp = entry.amended = version.stamp;
  entry.changed = {version.stamp.time.ticks - version.unchanged_ticks};
  entry.attributes = version.attributes;
  entry.content = version.content;
  entry.node = version.node;
  entry.identity = version.extensions.identity;
  entry.local = version.extensions.local;
  entry.fleeting = version.extensions.fleeting;
  entry.implicit = version.action == Action::remove;
  // What has been renamed has taken its number along.
  const bool has_number = entry.identity.file != 0 && !(entry.implicit && version.extensions.rename);
  entry.inode = has_number ? inode_number(entry.identity.file << 2) : number_of(version.stamp);
  entry.mtime_set = version.stamp.time;
  return entry;
}

Entry Entry::implicit_folder(const Path& path, Instant time) {
  Entry entry;
  entry.attributes = Attributes::defaults(Kind::folder, time);
  entry.inode = inode_number(checksum(path.text()));
  entry.implicit = true;
  entry.linked = time;
  return entry;
}

Attributes Entry::current_attributes() const {
  Attributes current = attributes;
  current.mtime = mtime();
  return current;
}

uint64_t Entry::file() const {
  return implicit ? inode : identity.file != 0 ? identity.file : number_of(stamp);
}

Identity Entry::known() const {
  if (!implicit && !identity.is_plain()) return identity;
  const uint64_t name = stamp == Stamp{} ? inode : number_of(stamp);
  Identity given{.file = file(), .name = name, .set = identity.set, .edits = identity.edits};
  given.rewrite({Identity::Author{name}, stamp.time});
  return given;
}

void Entry::amend(const Operation& amendment) {
  identity.note_set(amendment.fields, amendment.stamp.time);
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
    if (next.identity.file == 0 || next.identity.file == entry->file()) next.inode = entry->inode;
    next.linked = entry->linked;
  }
  if (inode != 0) next.inode = inode;
  entry = std::move(next);
}

}  // namespace trlmdb
