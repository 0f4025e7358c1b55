#include "fs/edit.hpp"

#include <algorithm>

#include "engine/index/lineage.hpp"

namespace trlmdb::fs {

Edit::Edit(JournaledStore& store, const View& view)
    : store_(store),
      view_(view),
      author_(store.store().author(view.committed())),
      stamps_(store.store().stamps().begin()) {}

Instant Edit::link_time(const Entry& folder) const {
  return std::max({stamps_.time(), folder.linked, folder.mtime_set}).next();
}

Change& Edit::start(const Path& path, Kind kind, Action action, const Attributes& attributes,
                    Instant linked) {
  Change& change = changes_.emplace_back(Change{author_.start(path, kind, action), {}, 0});
  change.op.attributes = attributes;
  change.op.linked = linked;
  return change;
}

Change& Edit::add(const Path& path, Kind kind, Action action, const Attributes& attributes, Instant linked) {
  Change& change = start(path, kind, action, attributes, linked);
  const std::optional<Stamp> newest = view_.newest(path, kind);
  change.op.stamp = stamps_.next(action == Action::put, newest);
  if (newest && kind == Kind::file) {
    change.op.parents = lineage::parents_for(view_.committed(), path, *newest);
  }
  return change;
}

Change& Edit::add_save(const Path& path, const std::optional<Stamp>& seen, const Attributes& attributes,
                       Instant linked) {
  Change& change = start(path, Kind::file, Action::put, attributes, linked);
  const std::optional<Stamp> newest = std::max(seen, view_.newest(path, Kind::file));
  if (seen && seen->is_put() && newest != seen && !newest.value_or(*seen).is_put()) {
    // Deleted elsewhere while it was open here. As after a local unlink the name stays gone, but
    // the bytes go into history, below the delete, as one side of a conflict.
    change.op.stamp = store_.store().stamps().just_above(*seen, true);
    change.is_superseded = change.op.stamp < newest;
  } else {
    change.op.stamp = stamps_.next(true, newest);
  }
  if (seen) change.op.parents = lineage::parents_for(view_.committed(), path, *seen);
  return change;
}

Entry Edit::make_explicit(const Path& path, const Entry& folder, const Attributes& attributes) {
  Change& change = add(path, Kind::folder, Action::put, attributes, {});
  change.inode = folder.inode;
  std::optional<Entry> entry = folder;
  advance(entry, change.op, change.inode);
  return entry.value();
}

void Edit::remove(const Path& path, const Entry& entry, const Entry& folder) {
  const Path parent = path.parent();
  if (folder.implicit && !parent.is_root()) make_explicit(parent, folder, folder.current_attributes());
  add(path, entry.kind(), Action::remove, entry.current_attributes(), link_time(folder))
      .op.attributes.xattrs.clear();
}

Entry Edit::amend(const Path& path, Entry entry, const Attributes& attributes, uint8_t fields) {
  if (entry.implicit) entry = make_explicit(path, entry, entry.current_attributes());
  Attributes carried{.mode = entry.attributes.mode};
  carried.assign(attributes, fields);
  Operation& op = start(path, entry.kind(), Action::amend, carried, {}).op;
  op.stamp = stamps_.next(true, std::max(entry.amended, Stamp{entry.linked, UINT32_MAX, 0}));
  op.target = entry.stamp;
  op.fields = fields;
  entry.amend(op);
  return entry;
}

}  // namespace trlmdb::fs
