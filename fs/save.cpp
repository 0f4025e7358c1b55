#include "fs/save.hpp"

#include "engine/index/renames.hpp"
#include "fs/edit.hpp"

namespace trlmdb::fs {
namespace {

// More is saved after the version that it began from, and merged by the commit.
constexpr uint64_t max_moved_appends = uint64_t{4} << 20;
constexpr uint64_t max_compared_save = uint64_t{4} << 20;

bool is_its_file(const Node& node, const Entry& live) {
  const OpenFile& file = *node.file;
  const Identity& identity = live.identity;
  return identity.is_plain() || identity.name == node.name_id || identity.file == node.file_id ||
         identity.has_base_of(file.entry.identity) || file.is_new() || file.entry.identity.is_plain();
}

bool is_newer_base(const Node& node, const Entry& live) {
  const OpenFile& file = *node.file;
  return file.appended() > 0 && file.appended() <= max_moved_appends && S_ISREG(live.attributes.mode) &&
         (live.stamp != file.seen() || file.is_apart()) && is_its_file(node, live);
}

void put_content(JournaledStore& store, const View& view, OpenFile& file, const std::optional<Entry>& base,
                 OpenFile::Draft& save) {
  Change& change = save.change;
  if (const auto& draft = file.draft();
      draft && file.state() == OpenFile::State::flushed && draft->onto == save.onto) {
    change.op.content = draft->change.op.content;
    change.value = draft->change.value;
    save.pin = draft->pin;
    return;
  }
  std::optional<FileBytes> moved;
  if (base) {
    std::string appends(file.appended(), '\0');
    file.bytes.read(store, file.bytes.size() - appends.size(), appends);
    moved.emplace(store, view, change.op.path, *base).edit(store).write(base->content.size, appends);
  }
  FileBytes& bytes = moved ? *moved : file.bytes;
  bytes.put_into(store, change);
  save.pin = bytes.pin();
  // Emptying a file is a way to make room, like removing it, and a new one was admitted at its creation.
  if (bytes.size() == 0) return store.store().space().require_for_deletes();
  const size_t names = file.entry.identity.linked ? view.links(file.entry.identity.file).size() : 1;
  store.require_room(change.value.size() + (names > 1 ? (names - 1) * room_for_link(change.op) : 0));
}

// Content that grew by appends, or came through the C API, is stored in another shape than a fresh save of
// it.
bool is_unchanged(JournaledStore& store, const View& view, OpenFile& file, const Operation& version) {
  const Entry& base = file.entry;
  if (succession::compare(base, version) == succession::Bytes::same) return true;
  const uint64_t size = version.content.size;
  if (!version.content.root || size != base.content.size || size > max_compared_save ||
      (base.content.root && base.identity.streams.empty()))
    return false;
  std::string before(size, '\0');
  std::string after(size, '\0');
  bool is_same = false;
  while_content_is_here([&] {
    is_same = is_sound([&] {
                FileBytes(store, view, version.path, base).read(store, 0, before);
                file.bytes.read(store, 0, after);
              }) &&
              before == after;
  });
  return is_same;
}

void put_identity(JournaledStore& store, const View& view, const Node& node, const Entry& base,
                  OpenFile::Draft& save, bool is_append) {
  Change& change = save.change;
  Operation& op = change.op;
  OpenFile& file = *node.file;
  Identity& identity = op.extensions.identity = base.known();
  // A save that lies below a delete counts as older than that. A rename is no reason for it to.
  const bool is_of_deleted_file =
      change.is_superseded && !renames::is_departure(view.newest_version(op.path, op.kind).value());
  const Instant time = is_of_deleted_file ? op.stamp.time : std::max(op.stamp.time, file.entry.changed);
  if (is_of_deleted_file) op.attributes.mtime = time.file_time();
  // A node that keeps an older version has not seen what this mount has saved through another.
  const WriterId writer{static_cast<uint64_t>(op.writer) + (node.attached ? 0 : node.generation)};
  if (is_append) {
    if (file.appended() == 0) return;
    const Identity::Author usual = save.appender.emplace(identity.appender_of(writer));
    identity.append({store.store().append_tips().author_for(usual, identity, op.stamp.time), time},
                    file.appended());
  } else if (file.is_apart() || !is_unchanged(store, view, file, op)) {
    identity.rewrite({identity.author_of(writer), time});
  }
}

}  // namespace

OpenFile::Draft prepare_save(JournaledStore& store, Node& node) {
  OpenFile& file = *node.file;
  const Path path = node.path();
  // Moving a folder may have made the key of a new file too long.
  if (file.is_new()) path.key();
  const View view = store.view();
  std::optional<Entry> base =
      file.appended() > 0 || !node.attached ? view.find(path, Kind::file) : std::nullopt;
  const Edit::Name name =
      !base || is_its_file(node, *base) ? Edit::Name::is_its_own : Edit::Name::is_anothers;
  if (base && !is_newer_base(node, *base)) base.reset();
  const std::optional<Stamp> seen = base ? base->stamp : file.seen();
  Attributes attributes = base ? base->attributes : file.entry.attributes;
  attributes.mtime = file.entry.attributes.mtime;

  Edit edit(store, view);
  edit.add_save(path, seen, attributes, base ? Instant{} : file.linked(), name).inode =
      node.attached && !base ? node.inode : 0;
  OpenFile::Draft save{{}, edit.take_only(), {}, file.appended(), base ? seen : std::nullopt};
  Operation& op = save.change.op;
  op.unchanged_ticks = op.stamp.time.ticks - std::min(op.stamp.time, file.entry.changed).ticks;
  put_content(store, view, file, base, save);
  put_identity(store, view, node, base ? *base : file.entry, save,
               base || (!file.is_rewritten() && !file.is_apart()));
  edit.descend(save.change, seen);
  return save;
}

}  // namespace trlmdb::fs
