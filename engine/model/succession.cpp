#include "engine/model/succession.hpp"

#include <algorithm>

namespace trlmdb::succession {
namespace {

constexpr int64_t longest_replacement_ms = 2000;
constexpr size_t edits_kept_of_a_deleted_file = 3;

void note_differences(Identity& identity, const Attributes& before, const Attributes& after, Instant time) {
  for (size_t aspect = 0; aspect < Identity::times; aspect++) {
    if (before.differs(after, Identity::fields_of(aspect)))
      identity.note_set(Identity::fields_of(aspect), time);
  }
}

// Editors rename NAME to NAME~ and then write NAME anew. What others did to the file must not end up in the
// copy.
bool is_backup(const Path& from, const Path& to, Kind kind, Mover mover) {
  return kind == Kind::file && mover == Mover::itself && to.text() == from.text() + '~';
}

}  // namespace

Identity of_new(uint64_t inode, const Attributes& attributes, Instant now,
                const std::optional<Operation>& before) {
  Identity identity{inode, inode};
  if (!before || (before->kind == Kind::file && before->extensions.rename)) return identity;
  const Identity& old = before->extensions.identity;
  identity.edits = old.edits;
  if (before->kind == Kind::folder) return identity;
  if (old.is_plain() || before->stamp.time.plus_ms(longest_replacement_ms) < now) {
    identity.edits.resize(std::min(identity.edits.size(), edits_kept_of_a_deleted_file));
    return identity;
  }
  identity.name = old.name;
  identity.placed = old.placed;
  identity.moved = old.moved;
  identity.set = old.set;
  note_differences(identity, before->attributes, attributes, now);
  return identity;
}

void begin(Operation& version, const std::optional<Operation>& before) {
  Identity& identity = version.extensions.identity =
      of_new(Entry::of(version).inode, version.attributes, version.stamp.time, before);
  identity.rewrite({identity.author_of(version.writer), version.stamp.time});
}

void begin_log(Identity& identity, const Path& path, const std::optional<Operation>& before) {
  identity.rewrite({Identity::Author{checksum(path.text(), before ? before->stamp.time.ticks : 0)}, {}});
}

Bytes compare(const Entry& entry, const Operation& version) {
  return version.action == Action::put && entry.stamp.is_put() && entry.content == version.content &&
                 entry.attributes.is_same_type(version.attributes)
             ? Bytes::same
             : Bytes::changed;
}

void replace(Operation& version, const Entry& entry, Bytes bytes) {
  Identity& identity = version.extensions.identity = entry.known();
  if (bytes == Bytes::changed) identity.rewrite({identity.author_of(version.writer), version.stamp.time});
  if (version.action != Action::put) return;
  // Only a regular file can change in place.
  if (bytes == Bytes::changed && version.kind == Kind::file &&
      !(S_ISREG(entry.attributes.mode) && S_ISREG(version.attributes.mode))) {
    identity.file = number_of(version.stamp);
    identity.linked = false;
  }
  note_differences(identity, entry.attributes, version.attributes, version.stamp.time);
}

void arrive(Operation& put, const Path& from, const Entry& source, const std::optional<Entry>& target,
            Mover mover) {
  Identity moved = source.known();
  Identity& identity = put.extensions.identity;
  put.extensions.rename = {from, source.stamp};
  if (is_backup(from, put.path, put.kind, mover)) {
    moved.name = number_of(put.stamp);
  } else if (target && put.kind == Kind::file && !moved.linked) {
    replace(put, *target, compare(*target, put));
    identity.file = moved.file;
    identity.linked = false;
    return;
  }
  identity = std::move(moved);
  identity.moved = true;
  identity.folder = 0;
  if (mover == Mover::itself) identity.placed = std::max(put.stamp.time, identity.placed.next());
  if (target) identity.absorb(target->known());
}

void leave(Operation& removal, const Entry& source, const Extensions::Counterpart& put, Mover mover) {
  if (is_backup(removal.path, put.path, removal.kind, mover)) return replace(removal, source, Bytes::changed);
  removal.extensions.identity = source.known();
  removal.extensions.rename = put;
}

void address(Operation& amendment, const Entry& entry) {
  const Identity known = entry.known();
  amendment.extensions.identity = {known.file, known.name};
}

}  // namespace trlmdb::succession
