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
  change.op.stamp = stamps_.next(action == Action::put, view_.newest(path, kind));
  return change;
}

Change& Edit::add_save(const Path& path, const std::optional<Stamp>& seen, const Attributes& attributes,
                       Instant linked, Name name) {
  Change& change = start(path, Kind::file, Action::put, attributes, linked);
  const std::optional<Stamp> newest = std::max(seen, view_.newest(path, Kind::file));
  if (seen && seen->is_put() && newest != seen &&
      (!newest.value_or(*seen).is_put() || name == Name::is_anothers)) {
    // Deleted elsewhere while it was open here. As after a local unlink the name stays gone, but
    // the bytes go into history, below the delete, as one side of a conflict.
    change.op.stamp = store_.store().stamps().just_above(*seen, true);
    change.is_superseded = change.op.stamp < newest;
  } else {
    change.op.stamp = stamps_.next(true, newest);
  }
  return change;
}

void Edit::descend(Change& change, const std::optional<Stamp>& seen) const {
  if (seen && change.op.kind == Kind::file) lineage::succeed(view_.committed(), change.op, *seen);
}

Change& Edit::add_new(const Path& path, const Attributes& attributes, std::string_view value,
                      Instant linked) {
  const Kind kind = S_ISDIR(attributes.mode) ? Kind::folder : Kind::file;
  Change& change = add(path, kind, Action::put, attributes, linked);
  Operation& op = change.op;
  change.value = value;
  op.content = Content::whole(value);
  std::optional<Operation> before;
  is_sound([&] { before = view_.newest_version(path, kind); });
  succession::begin(op, before);
  descend(change, view_.newest(path, kind));
  return change;
}

void Edit::add_to_all_links(Change save) {
  const Identity identity = save.op.extensions.identity;
  const size_t original = changes_.size();
  const bool has_others = identity.linked && !save.is_superseded;
  changes_.push_back(std::move(save));
  for (const Path& path : has_others ? view_.links(identity.file) : std::vector<Path>{}) {
    const auto link = path != changes_[original].op.path ? view_.find(path, Kind::file) : std::nullopt;
    if (!link) continue;
    Change& change = add(path, Kind::file, Action::put, Attributes(changes_[original].op.attributes), {});
    change.op.content = changes_[original].op.content;
    change.value = changes_[original].value;
    change.op.extensions.identity = identity.under_name_of(link->identity);
    change.op.parents = lineage::parents_for(view_.committed(), path, link->stamp);
  }
}

Entry Edit::make_explicit(const Path& path, const Entry& folder) {
  Change& change = add(path, Kind::folder, Action::put, folder.current_attributes(), {});
  change.inode = folder.inode;
  succession::replace(change.op, folder, succession::Bytes::changed);
  std::optional<Entry> entry = folder;
  advance(entry, change.op, change.inode);
  return entry.value();
}

void Edit::claim(const Path& path, const Entry& folder) {
  if (folder.implicit && folder.stamp != Stamp{} && !path.is_root()) make_explicit(path, folder);
}

void Edit::remove(const Path& path, const Entry& entry, const Entry& folder,
                  const std::optional<Extensions::Counterpart>& to) {
  const Path parent = path.parent();
  if (folder.implicit && !parent.is_root()) make_explicit(parent, folder);
  Change& change = add(path, entry.kind(), Action::remove, entry.current_attributes(), link_time(folder));
  change.op.attributes.xattrs.clear();
  to ? succession::leave(change.op, entry, *to, succession::Mover::itself)
     : succession::replace(change.op, entry, succession::Bytes::changed);
  descend(change, entry.stamp);
}

Entry Edit::amend(const Path& path, Entry entry, const Attributes& attributes, uint8_t fields) {
  for (const Path& other : entry.identity.linked ? view_.links(entry.identity.file) : std::vector<Path>{}) {
    const auto link = other != path ? view_.find(other, Kind::file) : std::nullopt;
    if (link) amend_one(other, *link, attributes, fields);
  }
  if (entry.implicit) entry = make_explicit(path, entry);
  return amend_one(path, std::move(entry), attributes, fields);
}

Entry Edit::amend_one(const Path& path, Entry entry, const Attributes& attributes, uint8_t fields) {
  Attributes carried{.mode = entry.attributes.mode};
  carried.assign(attributes, fields);
  Operation& op = start(path, entry.kind(), Action::amend, carried, {}).op;
  op.stamp = stamps_.next(true, std::max(entry.amended, Stamp{entry.linked, UINT32_MAX, 0}));
  op.target = entry.stamp;
  op.fields = fields;
  succession::address(op, entry);
  entry.amend(op);
  return entry;
}

}  // namespace trlmdb::fs
