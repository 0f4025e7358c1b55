#include "engine/index/tree.hpp"

#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/places.hpp"

namespace trlmdb::tree {
namespace {

constexpr size_t max_tiny_size = 64;

// A row's key, built without allocating.
class RowKey {
 public:
  RowKey(const Transaction& txn, std::string_view folder, Kind kind, std::string_view name)
      : size_(prefix_size + std::min(name.size(), max_name_size)) {
    std::memcpy(bytes_.data(), txn.hash(folder).data(), sizeof(ShortHash));
    bytes_[sizeof(ShortHash)] = static_cast<char>(kind);
    name.copy(&bytes_[prefix_size], max_name_size);
  }
  RowKey(const Transaction& txn, const Path& path, Kind kind)
      : RowKey(txn, path.parent_text(), kind, path.name()) {}

  std::string_view whole() const { return {bytes_.data(), size_}; }
  std::string_view prefix() const { return {bytes_.data(), prefix_size}; }

 private:
  static constexpr size_t prefix_size = sizeof(ShortHash) + 1;

  std::array<char, prefix_size + max_name_size> bytes_;
  size_t size_;
};

Value decode_value(Decoder& in) {
  Value value{Stamp::decode(in), Content::decode(in), std::nullopt};
  if (const std::string_view tiny = in.string(); tiny.size() == value.content.size) value.bytes = tiny;
  return value;
}

std::string encode(const Transaction& txn, const Entry& entry) {
  std::string_view tiny;
  if (entry.content.size > 0 && entry.content.size <= max_tiny_size && !entry.content.root) {
    tiny = txn.row(Table::time_to_data, view(entry.stamp.bytes())).value_or("");
    if (!entry.content.matches(tiny)) tiny = {};
  }
  const bool amended = entry.amended != entry.stamp;
  Encoder out(288);
  out.raw(view(entry.stamp.bytes()));
  entry.content.encode(out);
  out.string(tiny).u64(entry.inode).string(entry.node);
  entry.attributes.encode(out);
  out.byte((amended ? 1 : 0) | (entry.implicit ? 2 : 0) | (entry.local ? 4 : 0) | (entry.fleeting ? 8 : 0));
  if (amended) out.raw(view(entry.amended.bytes()));
  out.varint(entry.mtime_set.ticks - entry.stamp.time.ticks).varint(entry.linked.ticks);
  out.varint(entry.amended.time.ticks - entry.changed.ticks);
  if (entry.identity != Identity{}) entry.identity.encode(out);
  return with_checksum(out.take());
}

std::optional<Entry> find_row(const Transaction& txn, const Path& path, Kind kind) {
  const auto row = txn.row(Table::tree, RowKey(txn, path, kind).whole());
  if (!row) return std::nullopt;
  return decode(*row);
}

// The stamp stands for the path and the content. What each node works out for itself is left out.
uint64_t share_in_digest(const std::optional<Entry>& entry) {
  if (!entry || entry->implicit || entry->local) return 0;
  Encoder out(96);
  entry->attributes.encode(out.raw(view(entry->stamp.bytes())).varint(entry->content.size));
  return checksum(out.bytes());
}

void write_row(Transaction& txn, const Path& path, Kind kind, const std::optional<Entry>& old,
               const std::optional<Entry>& entry) {
  Ledger& ledger = txn.edit_ledger();
  if (!path.is_root()) {
    (kind == Kind::file ? ledger.live_files : ledger.live_folders) +=
        (entry ? 1U : 0U) - uint64_t{old ? 1U : 0U};
  }
  ledger.live_bytes += (entry ? entry->content.size : 0) - (old ? old->content.size : 0);
  if (ledger.live_digest != 0) ledger.live_digest += share_in_digest(entry) - share_in_digest(old);
  places::update(txn, path, old, entry);
  if (entry) {
    txn.set_row(Table::tree, RowKey(txn, path, kind).whole(), encode(txn, *entry));
  } else {
    txn.erase_row(Table::tree, RowKey(txn, path, kind).whole());
  }
}

// A folder that comes back keeps the attributes that it was removed with, its mode above all.
Entry revived_folder(const Transaction& txn, const Path& path, Instant time) {
  const auto newest = history::before(txn, path, Kind::folder);
  return newest ? history::entry_of(txn, path, *newest) : Entry::implicit_folder(path, time);
}

}  // namespace

Entry decode(std::string_view row) {
  Decoder in(verified(row));
  const Value value = decode_value(in);
  Entry entry;
  entry.stamp = value.stamp;
  entry.content = value.content;
  entry.inode = in.u64();
  entry.node = in.string();
  entry.attributes = Attributes::decode(in);
  const uint8_t flags = in.byte();
  entry.amended = (flags & 1) != 0 ? Stamp::decode(in) : entry.stamp;
  entry.implicit = (flags & 2) != 0;
  entry.local = (flags & 4) != 0;
  entry.fleeting = (flags & 8) != 0;
  entry.mtime_set = {entry.stamp.time.ticks + in.varint()};
  entry.linked = {in.varint()};
  entry.changed = {entry.amended.time.ticks - in.varint()};
  if (!in.done()) entry.identity = Identity::decode(in);
  return entry;
}

std::string row_key(const Transaction& txn, const Path& path, Kind kind) {
  return std::string(RowKey(txn, path, kind).whole());
}

std::optional<Entry> find(const Transaction& txn, const Path& path, Kind kind) {
  auto entry = find_row(txn, path, kind);
  if (!entry && path.is_root() && kind == Kind::folder) return Entry::implicit_folder(path, {});
  return entry;
}

std::optional<Value> find_value(const Transaction& txn, std::string_view folder, std::string_view name) {
  const auto row = txn.row(Table::tree, RowKey(txn, folder, Kind::file, name).whole());
  if (!row) return std::nullopt;
  Decoder in(verified(*row));
  return decode_value(in);
}

void list(const Transaction& txn, const Path& folder, Kind kind, std::string_view after,
          const Visitor& visit) {
  const RowKey start(txn, folder.text(), kind, after);
  RowCursor rows = txn.rows(Table::tree);
  for (auto row = rows.after(start.whole()); row && row->key.starts_with(start.prefix()); row = rows.next()) {
    if (!visit(row->key.substr(start.prefix().size()), row->value)) return;
  }
}

std::optional<Child> next_child(const Transaction& txn, const Path& folder, Kind kind,
                                std::string_view after) {
  std::optional<Child> child;
  list(txn, folder, kind, after, [&](std::string_view name, std::string_view row) {
    child = {folder.child(name), decode(row)};
    return false;
  });
  return child;
}

bool has_children(const Transaction& txn, const Path& folder) {
  const RowKey start(txn, folder.text(), Kind::folder, {});
  const auto row = txn.rows(Table::tree).after(start.whole());
  return row && row->key.starts_with(start.prefix().substr(0, sizeof(ShortHash)));
}

void walk(const Transaction& txn, const Path& top, const std::function<void(const Child&)>& visit) {
  const auto visit_files = [&](const Path& folder) {
    for (auto file = next_child(txn, folder, Kind::file, {}); file;
         file = next_child(txn, folder, Kind::file, file->path.name())) {
      visit(*file);
    }
  };
  visit_files(top);
  Path folder = top;
  std::string after;
  while (true) {
    if (const auto child = next_child(txn, folder, Kind::folder, after)) {
      visit(*child);
      folder = child->path;
      after.clear();
      visit_files(folder);
    } else if (folder == top) {
      return;
    } else {
      after = folder.name();
      folder = folder.parent();
    }
  }
}

void replace(Transaction& txn, const Path& path, Kind kind, const std::optional<Entry>& old,
             const std::optional<Entry>& entry, Instant linked) {
  if (old || entry) write_row(txn, path, kind, old, entry);
  if (old && entry && linked == Instant{}) return;

  for (Path folder = path; !folder.is_root();) {
    folder = folder.parent();
    const auto before = find_row(txn, folder, Kind::folder);
    if (!entry && before && before->implicit && !folder.is_root() && !has_children(txn, folder)) {
      write_row(txn, folder, Kind::folder, before, std::nullopt);
      continue;
    }
    if (before ? before->linked >= linked : !entry) return;
    Entry after = before ? *before : revived_folder(txn, folder, entry->stamp.time);
    after.linked = std::max(after.linked, linked);
    write_row(txn, folder, Kind::folder, before, after);
    if (before) return;
  }
}

uint64_t digest(const Transaction& txn) {
  uint64_t sum = 1;
  RowCursor rows = txn.rows(Table::tree);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) {
    is_sound([&] { sum += share_in_digest(decode(row->value)); });
  }
  locals::for_each(txn, [&](const locals::LocalFile& file) {
    is_sound([&] { sum += share_in_digest(derive_shared(txn, file.version.path, Kind::file)); });
  });
  return sum;
}

void show(Transaction& txn, const Path& path, const std::optional<Entry>& file, Instant linked) {
  const uint64_t shared_digest = txn.ledger().live_digest;
  replace(txn, path, Kind::file, find(txn, path, Kind::file), file, linked);
  txn.edit_ledger().live_digest = shared_digest;
}

std::optional<Entry> derive(const Transaction& txn, const Path& path, Kind kind) {
  const auto local = kind == Kind::file ? locals::find(txn, path) : std::nullopt;
  return local ? local->entry() : derive_shared(txn, path, kind);
}

std::optional<Entry> derive_shared(const Transaction& txn, const Path& path, Kind kind) {
  const auto newest = history::before(txn, path, kind);
  if (newest && newest->stamp.is_put()) return history::entry_of(txn, path, *newest);
  if (kind == Kind::folder && has_children(txn, path)) return revived_folder(txn, path, {});
  return std::nullopt;
}

}  // namespace trlmdb::tree
