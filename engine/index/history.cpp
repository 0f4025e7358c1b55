#include "engine/index/history.hpp"

#include <algorithm>

namespace trlmdb::history {
namespace {

constexpr char amendment_tag = 'a';
constexpr char marker_tag = 'm';
constexpr uint64_t max_amendments_searched = 8;

std::string prefix(const Transaction& txn, const Path& path, char tag) {
  const std::string_view name = path.name();
  std::string key;
  key.reserve(sizeof(ShortHash) + name.size() + 2 + 2 * Stamp::size);
  key.append(view(txn.hash(path.parent_text()))).append(name).append(1, '\0') += tag;
  return key;
}

std::string prefix(const Transaction& txn, const Path& path, Kind kind) {
  return prefix(txn, path, static_cast<char>(kind));
}

std::optional<Item> find_row(const Transaction& txn, const std::string& key) {
  const auto value = txn.row(Table::history, key);
  if (!value) return std::nullopt;
  return decode({key, *value});
}

std::optional<Item> if_under(const std::optional<Row>& row, std::string_view prefix) {
  if (!row || !row->key.starts_with(prefix)) return std::nullopt;
  return decode(*row);
}

}  // namespace

std::string row_key(const Transaction& txn, const OperationId& id) {
  std::string key = id.is_version() ? prefix(txn, id.path, id.kind) : prefix(txn, id.path, amendment_tag);
  if (!id.is_version()) key += view(id.target.bytes());
  key += view(id.stamp.bytes());
  return key;
}

Item decode(const Row& row) {
  Decoder::require(row.key.size() > Stamp::size, "a history key is too short");
  Decoder in(row.value);
  const Position first{in.varint()};
  return {Stamp::decode(row.key.substr(row.key.size() - Stamp::size)), first,
          in.done() ? first : Position{in.varint()}};
}

bool is_folder_marker(const Row& row) {
  return row.key.ends_with(marker_tag) && row.key.find('\0', sizeof(ShortHash)) == row.key.size() - 2;
}

void add(Transaction& txn, const OperationId& id, const Item& item) {
  Encoder out;
  out.varint(item.first_position.number);
  if (item.position != item.first_position) out.varint(item.position.number);
  txn.set_row(Table::history, row_key(txn, id), out.bytes());
}

void erase(Transaction& txn, const OperationId& id) {
  txn.erase_row(Table::history, row_key(txn, id));
}

std::optional<Marker> marker_of(const Transaction& txn, const Path& folder) {
  const auto row = txn.row(Table::history, prefix(txn, folder, marker_tag));
  if (!row) return std::nullopt;
  Decoder in(*row);
  return in.done() ? Marker{} : Marker{Instant{in.u64()}, Position{in.varint()}};
}

bool mark_ancestors(Transaction& txn, const Path& path, const Item& earliest) {
  bool added = false;
  for (Path folder = path.parent(); !folder.is_root(); folder = folder.parent()) {
    const auto old = marker_of(txn, folder);
    if (old && old->time <= earliest.stamp.time && old->position <= earliest.first_position) break;
    added |= !old;
    const Position position =
        old ? std::min(old->position, earliest.first_position) : earliest.first_position;
    const Instant time = old ? std::min(old->time, earliest.stamp.time) : earliest.stamp.time;
    txn.set_row(Table::history, prefix(txn, folder, marker_tag),
                Encoder().u64(time.ticks).varint(position.number).bytes());
  }
  return added;
}

void erase_marker(Transaction& txn, const Path& folder) {
  txn.erase_row(Table::history, prefix(txn, folder, marker_tag));
}

bool ancestors_are_marked(const Transaction& txn, const Path& path) {
  for (Path folder = path.parent(); !folder.is_root(); folder = folder.parent()) {
    if (!txn.row(Table::history, prefix(txn, folder, marker_tag))) return false;
  }
  return true;
}

std::optional<Item> find(const Transaction& txn, const OperationId& id) {
  return find_row(txn, row_key(txn, id));
}

std::optional<Item> find_version(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp) {
  return find_row(txn, prefix(txn, path, kind).append(view(stamp.bytes())));
}

std::optional<Operation> read_file_version(const Transaction& txn, const Stamp& stamp) {
  const auto key = txn.row(Table::time_to_key, view(stamp.bytes()));
  return key ? read_version(txn, Path::of(Key::from_extended(*key)), Kind::file, stamp) : std::nullopt;
}

std::optional<Operation> read_version(const Transaction& txn, const Path& path, Kind kind,
                                      const Stamp& stamp) {
  const auto item = find_version(txn, path, kind, stamp);
  return item ? std::optional(arrivals::operation_at(txn, item->position)) : std::nullopt;
}

std::optional<Item> before(const Transaction& txn, const Path& path, Kind kind,
                           const std::optional<Stamp>& stamp) {
  std::string key = prefix(txn, path, kind);
  const size_t prefix_size = key.size();
  if (stamp) {
    key += view(stamp->bytes());
  } else {
    key.append(Stamp::size + 1, '\xff');
  }
  return if_under(txn.rows(Table::history).before(key), std::string_view(key).substr(0, prefix_size));
}

std::optional<Item> after(const Transaction& txn, const Path& path, Kind kind,
                          const std::optional<Stamp>& stamp) {
  const std::string under = prefix(txn, path, kind);
  return if_under(
      txn.rows(Table::history).after(stamp ? std::string(under).append(view(stamp->bytes())) : under), under);
}

std::optional<Item> amendment_after(const Transaction& txn, const OperationId& amendment) {
  const std::string key = row_key(txn, amendment);
  return if_under(txn.rows(Table::history).after(key),
                  std::string_view(key).substr(0, key.size() - Stamp::size));
}

std::vector<Item> amendments(const Transaction& txn, const Path& path, const Stamp& version) {
  const std::string under = prefix(txn, path, amendment_tag).append(view(version.bytes()));
  std::vector<Item> items;
  RowCursor rows = txn.rows(Table::history);
  for (auto item = if_under(rows.at_or_after(under), under); item; item = if_under(rows.next(), under)) {
    items.push_back(*item);
  }
  return items;
}

Position made_up_at(const Transaction& txn, const OperationId& id) {
  if (id.is_version()) return after(txn, id.path, id.kind, id.stamp).value_or(Item{}).first_position;
  // Only amendments to a version that is gone leave none behind, and the version has been made up for.
  if (!find_version(txn, id.path, id.kind, id.target)) return {};
  Position last;
  uint64_t steps = 0;
  OperationId later = id;
  for (auto next = amendment_after(txn, later); next; next = amendment_after(txn, later)) {
    if (++steps > max_amendments_searched) return txn.ledger().last_position;
    last = std::max(last, next->position);
    later.stamp = next->stamp;
  }
  return last;
}

bool scan_backwards(const Transaction& txn, std::string& place,
                    const std::function<bool(const Item&)>& visit) {
  RowCursor rows = txn.rows(Table::history);
  for (auto row = place.empty() ? rows.last() : rows.before(place); row; row = rows.previous()) {
    if (!is_folder_marker(*row) && !visit(decode(*row))) return false;
    place = row->key;
  }
  return true;
}

std::optional<std::string> next_name(const Transaction& txn, const Path& folder, std::string_view after) {
  const ShortHash hash = txn.hash(folder.text());
  // A name's rows continue with a NUL, so this is past them all, and before any longer name.
  const auto row = txn.rows(Table::history).at_or_after(std::string(view(hash)).append(after) += '\1');
  if (!row || !row->key.starts_with(view(hash))) return std::nullopt;
  const std::string_view rest = row->key.substr(hash.size());
  return std::string(rest.substr(0, rest.find('\0')));
}

bool has_history(const Transaction& txn, const Path& path) {
  std::string under = prefix(txn, path, amendment_tag);
  under.pop_back();
  const auto row = txn.rows(Table::history).at_or_after(under);
  return path.is_root() || (row && row->key.starts_with(under));
}

std::optional<Path> next_path(const Transaction& txn, const Path& top, const Path& current) {
  if (const auto first = next_name(txn, current, {})) return current.child(*first);
  for (Path path = current; path != top; path = path.parent()) {
    if (const auto sibling = next_name(txn, path.parent(), path.name())) return path.parent().child(*sibling);
  }
  return std::nullopt;
}

Entry entry_of(const Transaction& txn, const Path& path, const Item& version, const Moment& moment) {
  const Position position = version.position <= moment.arrived_by ? version.position : version.first_position;
  Entry entry = Entry::of(arrivals::operation_at(txn, position));
  for (const Item& amendment : amendments(txn, path, version.stamp)) {
    if (amendment.is_within(moment)) entry.amend(arrivals::operation_at(txn, amendment.position));
  }
  return entry;
}

}  // namespace trlmdb::history
