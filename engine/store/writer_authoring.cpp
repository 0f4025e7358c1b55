// The operations that a writer makes itself. writer.cpp takes them in, like any others.
#include "engine/content/block_builder.hpp"
#include "engine/content/blocks.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/rules.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/writer.hpp"

namespace trlmdb {

Operation Writer::new_version(const Path& path, Kind kind, Action action, const Standing& standing) {
  Operation op = author_.start(path, kind, action);
  op.stamp = stamps_.next(action == Action::put, standing.newest);
  if (standing.live.has_value() != (action == Action::put)) op.linked = stamps_.time();
  op.extensions.readers = readers_now(path);
  return op;
}

// For a version that is an edit of what is live, or else a new file or folder.
void Writer::inherit(Operation& op, const Standing& standing) const {
  if (standing.live) return succession::replace(op, *standing.live, succession::compare(*standing.live, op));
  std::optional<Operation> before;
  is_sound([&] { before = renames::newest(*this, op.path, op.kind); });
  succession::begin(op, before);
}

void Writer::record_own(Operation& op, std::string_view value, uint64_t inode, const Standing& standing) {
  if (op.kind == Kind::file && standing.newest) lineage::succeed(*this, op, *standing.newest);
  if (has_rules()) return apply_own(op, value, inode);
  place_in_order(op);
  record_version(op, value, inode, standing, true);
}

void Writer::put(const Key& key, std::string_view value) {
  if (value.size() > max_value_size) throw Error(EFBIG, "a value cannot exceed 1 GiB");
  // Such a version goes at once when it is replaced, and only blocks can be kept for those who have it open.
  const auto matches = [&](const PatternList& patterns) { return patterns.matches(Path::of(key).text()); };
  if (value.size() > max_small_size && has_rules() && (matches(rules().local) || matches(rules().no_history)))
    return put(key, store_as_blocks(std::string(value)), {});
  put(key, Content::whole(value), value);
}

void Writer::put(const Key& key, const Content& content, std::string_view value) {
  const Path path = Path::of(key);
  const Standing standing = standing_of(path, Kind::file);
  Operation op = new_version(path, Kind::file, Action::put, standing);
  if (standing.live && S_ISREG(standing.live->attributes.mode)) op.attributes = standing.live->attributes;
  op.attributes.mtime = op.attributes.atime = stamps_.time().file_time();
  op.content = content;
  if (standing.live && standing.live->identity.linked) {
    inherit(op, standing);
  } else if (standing.live && S_ISREG(standing.live->attributes.mode)) {
    op.extensions.identity.file = standing.live->file();
  }
  record_own(op, value, 0, standing);
}

Operation Writer::new_removal(const Path& path, const Entry& live, const Standing& standing) {
  Operation op = new_version(path, live.kind(), Action::remove, standing);
  op.attributes = live.current_attributes();
  op.attributes.xattrs.clear();
  return op;
}

bool Writer::remove(const Key& key) {
  const Path path = Path::of(key);
  const Standing standing = standing_of(path, Kind::file);
  if (!standing.live) return false;
  Operation op = new_removal(path, *standing.live, standing);
  if (standing.live->identity.linked) inherit(op, standing);
  record_own(op, {}, 0, standing);
  return true;
}

void Writer::remove(const Path& path, const Entry& live) {
  if (live.implicit) return;
  const Standing standing = standing_of(path, live.kind());
  Operation op = new_removal(path, live, standing);
  succession::replace(op, live, succession::Bytes::changed);
  record_own(op, {}, 0, standing);
}

void Writer::put_moved(const Path& from, const Path& to, const Transaction& source, const Entry& entry,
                       succession::Mover mover, Replacing replacing) {
  const Standing standing = standing_of(to, entry.kind());
  Operation op = new_version(to, entry.kind(), Action::put, standing);
  op.linked = mover == succession::Mover::itself ? stamps_.time() : Instant{};
  std::string value;
  fill_from(op, source, entry, value);
  succession::arrive(op, from, entry, replacing == Replacing::nothing ? std::nullopt : standing.live, mover);
  // Folders have no parents. Only this tells the old one from another that was made at the same time.
  if (op.kind == Kind::folder && standing.newest) {
    is_sound([&] {
      const Identity old = renames::newest(*this, to, op.kind).value().extensions.identity;
      if (!old.is_plain()) op.extensions.identity.note_seen({old.edits.front().author, op.stamp.time});
    });
  }
  record_own(op, value, entry.inode, standing);
}

void Writer::remove_moved(const Path& from, const Path& to, const Entry& entry, succession::Mover mover) {
  const Standing standing = standing_of(from, entry.kind());
  Operation op = new_removal(from, entry, standing);
  succession::leave(op, entry, {to, standing_of(to, entry.kind()).newest.value()}, mover);
  record_own(op, {}, 0, standing);
}

// `value` must not lie in this transaction.
Content Writer::store_as_blocks(std::string_view value) {
  BlockBuilder builder([&](const Block& block) {
    blocks::add(*this, block.ref.hash, block.encoded);
    bound_memory();
  });
  builder.add_bytes(value);
  return Content::in_blocks(builder.finish());
}

void Writer::fill_from(Operation& op, const Transaction& source, const Entry& entry, std::string& value) {
  op.attributes = entry.current_attributes();
  if (op.action != Action::put || op.kind == Kind::folder) return;
  op.content = entry.content;
  if (entry.content.root) return blocks::copy_tree(source, *this, *entry.content.root);
  std::string scratch;
  const std::string_view whole = values::load(source, entry.stamp, entry.content, scratch);
  if (whole.size() <= max_small_size) return void(value = whole);
  // As blocks, a large value is stored once more at most, however often it is copied. From another
  // transaction it can be read in place.
  op.content = &source == this ? store_as_blocks(std::string(whole)) : store_as_blocks(whole);
}

// Otherwise what goes into it would follow the folder that was there, and has been renamed.
void Writer::claim_folder(const Path& path) {
  const auto live = tree::find(*this, path, Kind::folder);
  if (path.is_root() || (live && !live->implicit)) return;
  const auto newest = renames::newest(*this, path, Kind::folder);
  if (!newest || !renames::is_departure(*newest)) return claim_folder(path.parent());
  put_copy(path, *this, Entry::of(*newest), 0, !live);
}

void Writer::put_copy(const Path& path, const Transaction& source, const Entry& entry, uint64_t inode,
                      bool links) {
  claim_folder(path.parent());
  const Standing standing = standing_of(path, entry.kind());
  Operation op = new_version(path, entry.kind(), Action::put, standing);
  op.linked = links ? stamps_.time() : Instant{};
  std::string value;
  fill_from(op, source, entry, value);
  inherit(op, standing);
  record_own(op, value, inode, standing);
}

void Writer::settle_conflict(const Path& path, const Entry& entry) {
  beneath_local(path, entry.kind(), [&] { settle_shared_conflict(path, entry, std::nullopt); });
}

void Writer::settle_conflict_by_merge(const Path& path, std::string_view merged) {
  Entry entry = tree::derive_shared(*this, path, Kind::file).value();
  entry.content = Content::whole({});
  entry.attributes.mtime = time().file_time();
  beneath_local(path, Kind::file, [&] { settle_shared_conflict(path, entry, merged); });
}

void Writer::settle_shared_conflict(const Path& path, const Entry& entry,
                                    std::optional<std::string_view> merged) {
  const Standing standing = standing_of(path, entry.kind());
  Operation op =
      new_version(path, entry.kind(), entry.stamp.is_put() ? Action::put : Action::remove, standing);
  std::string value;
  fill_from(op, *this, entry, value);
  if (merged) {
    op.content = merged->size() > max_small_size ? store_as_blocks(*merged) : Content::whole(value = *merged);
    op.extensions.merged = true;
  }
  const Operation newest = renames::newest(*this, path, op.kind).value();
  Entry current = standing.live.value_or(Entry::of(newest));
  current.implicit = false;
  // It chooses the content. A later chmod stands.
  for (size_t aspect = 0; aspect < Identity::times; aspect++) {
    if (current.identity.set.at(aspect) > entry.identity.set.at(aspect))
      op.attributes.assign(current.attributes, Identity::fields_of(aspect));
  }
  succession::replace(op, current, succession::Bytes::changed);
  op.extensions.identity.clash = Identity::Clash::none;
  if (op.kind == Kind::file) {
    op.parents = lineage::rivals(*this, path);
    for (const Stamp& rival : op.parents) {
      if (const auto version = history::read_version(*this, path, op.kind, rival))
        op.extensions.identity.absorb(version->extensions.identity);
    }
    op.parents.push_back(newest.stamp);
  }
  if (current.identity.is_plain()) op.extensions.identity = {current.file()};
  op.extensions.fleeting = op.kind == Kind::file && rules().no_history.matches(path.text());
  place_in_order(op);
  record_version(op, value, 0, standing, true);
}

void Writer::amend(const Path& path, const Entry& live, const Attributes& attributes, uint8_t fields) {
  Operation op = author_.start(path, live.kind(), Action::amend);
  op.stamp = stamps_.next(true, live.amended);
  op.target = live.stamp;
  op.fields = fields;
  op.attributes.mode = live.attributes.mode;
  op.attributes.assign(attributes, fields);
  succession::address(op, live);
  apply_own(std::move(op), {}, 0);
}

}  // namespace trlmdb
