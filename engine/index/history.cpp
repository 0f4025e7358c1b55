#include "engine/index/history.hpp"

#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/index/gaps.hpp"

namespace trlmdb::history {
namespace {

constexpr char amendment_tag = 'a';
constexpr char marker_tag = 'm';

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

bool includes(const Moment& moment, const Item& item) {
  return item.stamp <= moment.until && item.first_position <= moment.arrived_by;
}

// Nothing below a folder is older than its marker says. Zero where that is not known.
struct Marker {
  Instant time;
  Position position;
};

std::optional<Marker> marker_of(const Transaction& txn, const Path& folder) {
  const auto row = txn.row(Table::history, prefix(txn, folder, marker_tag));
  if (!row) return std::nullopt;
  Decoder in(*row);
  return in.done() ? Marker{} : Marker{Instant{in.u64()}, Position{in.varint()}};
}

// Whether a version follows a pruned one that no gap tells of, because a peer or format 1 pruned it.
bool has_unrecorded_gap(const Transaction& txn, const Operation& version, const Stamp& above) {
  return std::ranges::any_of(version.parents, [&](const Stamp& parent) {
    return parent > above && !find_version(txn, version.path, version.kind, parent) &&
           !gaps::contain(txn, version.path, version.kind, parent);
  });
}

struct Survivor {
  std::optional<Item> item;  // The newest that the moment includes.
  bool outdated = false;     // By one that is gone.
};

Survivor survivor_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  const std::string under = prefix(txn, path, kind);
  RowCursor rows = txn.rows(Table::history);
  auto item = if_under(rows.before(std::string(under).append(view(moment.until.bytes())) += '\0'), under);
  while (item && !includes(moment, *item)) item = if_under(rows.previous(), under);
  if (moment == Moment{}) return {item};
  const Stamp shown = item ? item->stamp : Stamp{};
  bool outdated = gaps::hide(txn, path, kind, shown, moment);
  if (outdated || !moment.is_a_time()) return {item, outdated};
  const auto next = after(txn, path, kind, moment.until);
  if (!next) return {item};
  // Folders name no parents, but something came before a delete.
  if (kind == Kind::folder)
    return {item,
            !item && !next->stamp.is_put() && !gaps::hide(txn, path, kind, {}, Moment{.until = next->stamp})};
  is_sound([&] { outdated = has_unrecorded_gap(txn, arrivals::operation_at(txn, next->position), shown); });
  return {item, outdated};
}

bool may_have_been_live(const Transaction& txn, const Path& path, const Moment& moment) {
  return std::ranges::any_of(std::array{Kind::file, Kind::folder}, [&](Kind kind) {
    const Survivor survivor = survivor_at(txn, path, kind, moment);
    return survivor.outdated || (survivor.item && survivor.item->stamp.is_put());
  });
}

std::optional<Path> find_occupant(const Transaction& txn, const Path& folder, const Moment& moment) {
  const auto marker = marker_of(txn, folder);
  if (!marker || marker->time > moment.until.time || marker->position > moment.arrived_by)
    return std::nullopt;
  for (auto name = next_name(txn, folder, {}); name; name = next_name(txn, folder, *name)) {
    const Path child = folder.child(*name);
    if (may_have_been_live(txn, child, moment)) return child;
    if (auto occupant = find_occupant(txn, child, moment)) return occupant;
  }
  return std::nullopt;
}

// Every step of a path asks this of the same folders, so the last answer is tried first.
bool was_occupied(const Transaction& txn, const Path& folder, const Moment& moment) {
  thread_local Path last_occupant;
  if (last_occupant != folder && last_occupant.is_within(folder) &&
      may_have_been_live(txn, last_occupant, moment))
    return true;
  const auto occupant = find_occupant(txn, folder, moment);
  if (occupant) last_occupant = *occupant;
  return occupant.has_value();
}

// A time to show for a folder that has no version.
Instant first_use(const Transaction& txn, const Path& folder) {
  const Marker marker = marker_of(txn, folder).value_or(Marker{});
  if (marker.time != Instant{}) return marker.time;
  const auto first = txn.rows(Table::arrivals).at_or_after({});
  return first ? arrivals::decode(*first).id().stamp.time : Instant{};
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

std::vector<Item> amendments(const Transaction& txn, const Path& path, const Stamp& version) {
  const std::string under = prefix(txn, path, amendment_tag).append(view(version.bytes()));
  std::vector<Item> items;
  RowCursor rows = txn.rows(Table::history);
  for (auto item = if_under(rows.at_or_after(under), under); item; item = if_under(rows.next(), under)) {
    items.push_back(*item);
  }
  return items;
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
    if (includes(moment, amendment)) entry.amend(arrivals::operation_at(txn, amendment.position));
  }
  return entry;
}

void throw_pruned(const Path& path) {
  throw Error(ENODATA, "the version that " + printable(path.text()) + " had then has been pruned");
}

std::optional<Item> version_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  const Survivor survivor = survivor_at(txn, path, kind, moment);
  if (survivor.outdated) throw_pruned(path);
  return survivor.item;
}

Past look(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  const auto [version, pruned] = survivor_at(txn, path, kind, moment);
  if (!pruned && version && version->stamp.is_put()) return {entry_of(txn, path, *version, moment)};
  if (kind == Kind::file || (!path.is_root() && !was_occupied(txn, path, moment)))
    return {std::nullopt, pruned};
  return {
      version ? entry_of(txn, path, *version, moment) : Entry::implicit_folder(path, first_use(txn, path)),
      pruned};
}

std::optional<Entry> entry_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment) {
  Past past = look(txn, path, kind, moment);
  if (past.pruned && !past.entry) throw_pruned(path);
  return std::move(past.entry);
}

void note_gap(Transaction& txn, const Operation& version, const Item& item) {
  const Stamp below = before(txn, version.path, version.kind, item.stamp).value_or(Item{}).stamp;
  const Stamp above = after(txn, version.path, version.kind, item.stamp).value_or(item).stamp;
  const Stamp first = has_unrecorded_gap(txn, version, below) ? below.successor() : item.stamp;
  gaps::add(txn, version.path, version.kind, {first, item.stamp, item.first_position}, below, above);
}

}  // namespace trlmdb::history
