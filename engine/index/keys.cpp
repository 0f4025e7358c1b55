#include "engine/index/keys.hpp"

namespace trlmdb::keys {
namespace {

constexpr size_t max_short_size = 511;

// A long key is cut into segments. Each has a row under the hash of all that precedes it, so the
// rows form a trie. Only a key's last segment is shorter than this, and only that row has a stamp.
constexpr size_t segment_size = 480;

std::string segment_row(const Transaction& txn, std::string_view preceding, std::string_view rest) {
  return std::string(view(txn.hash(preceding))).append(rest.substr(0, segment_size));
}

std::string last_segment_row(const Transaction& txn, std::string_view extended) {
  const size_t start = extended.size() - extended.size() % segment_size;
  return segment_row(txn, extended.substr(0, start), extended.substr(start));
}

// The nearest long key that starts with `preceding`, beyond `preceding + bound` if there is a bound.
std::optional<Item> long_beyond(const Transaction& txn, const std::string& preceding,
                                std::optional<std::string_view> bound, Direction direction) {
  const bool forward = direction == Direction::forward;
  if (bound && bound->size() >= segment_size) {
    const std::string deeper = preceding + std::string(bound->substr(0, segment_size));
    if (auto item = long_beyond(txn, deeper, bound->substr(segment_size), direction)) return item;
  }
  std::string start = segment_row(txn, preceding, bound.value_or(""));
  if (!bound && !forward) start.append(segment_size + 1, '\xff');
  RowCursor rows = txn.rows(Table::long_keys);
  const auto row = !forward ? rows.before(start) : bound ? rows.after(start) : rows.at_or_after(start);
  if (!row || !row->key.starts_with(start.substr(0, sizeof(ShortHash)))) return std::nullopt;
  const std::string found = preceding + std::string(row->key.substr(sizeof(ShortHash)));
  if (row->value.empty()) return long_beyond(txn, found, std::nullopt, direction);
  return Item{Key::from_extended(found), Stamp::decode(row->value)};
}

std::optional<Item> short_beyond(const Transaction& txn, std::string_view bound, Direction direction) {
  RowCursor rows = txn.rows(Table::key_to_time);
  const std::string_view start = bound.substr(0, max_short_size);
  std::optional<Row> row = rows.at_or_after(start);
  if (direction == Direction::forward) {
    if (row && row->key <= bound) row = rows.next();
  } else if (!row || row->key >= bound) {
    row = row ? rows.previous() : rows.last();
  }
  if (!row) return std::nullopt;
  return Item{Key::from_extended(row->key), Stamp::decode(row->value)};
}

}  // namespace

std::optional<Stamp> newest(const Transaction& txn, const Key& key) {
  const std::string& extended = key.extended();
  const auto row = extended.size() <= max_short_size
                       ? txn.row(Table::key_to_time, extended)
                       : txn.row(Table::long_keys, last_segment_row(txn, extended));
  if (!row) return std::nullopt;
  return Stamp::decode(*row);
}

void set_newest(Transaction& txn, const Key& key, const Stamp& stamp) {
  const std::string_view extended = key.extended();
  if (extended.size() <= max_short_size) {
    return txn.set_row(Table::key_to_time, extended, view(stamp.bytes()));
  }
  for (size_t at = 0; at + segment_size <= extended.size(); at += segment_size) {
    txn.add_row(Table::long_keys, segment_row(txn, extended.substr(0, at), extended.substr(at)), {});
  }
  txn.set_row(Table::long_keys, last_segment_row(txn, extended), view(stamp.bytes()));
}

void erase(Transaction& txn, const Key& key) {
  const std::string_view extended = key.extended();
  if (extended.size() <= max_short_size) return void(txn.erase_row(Table::key_to_time, extended));
  txn.erase_row(Table::long_keys, last_segment_row(txn, extended));
  for (size_t at = extended.size() - extended.size() % segment_size; at > 0; at -= segment_size) {
    const std::string below = segment_row(txn, extended.substr(0, at), {});
    const auto other = txn.rows(Table::long_keys).at_or_after(below);
    if (other && other->key.starts_with(below)) return;
    txn.erase_row(Table::long_keys, segment_row(txn, extended.substr(0, at - segment_size),
                                                extended.substr(at - segment_size)));
  }
}

bool is_indexed(const Transaction& txn, const Key& key, const Stamp& stamp) {
  const std::string_view extended = key.extended();
  for (size_t at = 0; extended.size() > max_short_size && at + segment_size <= extended.size();
       at += segment_size) {
    if (!txn.row(Table::long_keys, segment_row(txn, extended.substr(0, at), extended.substr(at)))) {
      return false;
    }
  }
  return newest(txn, key) == stamp;
}

std::optional<Item> beyond(const Transaction& txn, std::string_view bound, Direction direction) {
  auto nearest = short_beyond(txn, bound, direction);
  if (txn.row_count(Table::long_keys) == 0) return nearest;
  auto other = long_beyond(txn, {}, bound, direction);
  if (!nearest || !other) return nearest ? nearest : other;
  return (other->key.extended() < nearest->key.extended()) == (direction == Direction::forward) ? other
                                                                                                : nearest;
}

std::optional<std::string> next_table(const Transaction& txn, const std::optional<std::string>& after) {
  // A table's keys continue with a NUL, so this bound passes them all. No key equals it, having no NUL.
  auto item = beyond(txn, after ? *after + '\1' : "", Direction::forward);
  while (item && !item->stamp.is_put()) item = beyond(txn, item->key.extended(), Direction::forward);
  if (!item) return std::nullopt;
  return std::string(item->key.table());
}

}  // namespace trlmdb::keys

namespace trlmdb {

using keys::Direction;

KeyCursor::KeyCursor(std::string_view table, Shows shows) : table_(Key(table, {}).table()), shows_(shows) {}

bool KeyCursor::first(const Transaction& txn) {
  return move(txn, table_, Direction::forward);
}

bool KeyCursor::last(const Transaction& txn) {
  return move(txn, table_ + '\1', Direction::backward);
}

bool KeyCursor::next(const Transaction& txn) {
  if (current_) return move(txn, current_->key.extended(), Direction::forward);
  return ran_off_ != Direction::forward && first(txn);
}

bool KeyCursor::previous(const Transaction& txn) {
  if (current_) return move(txn, current_->key.extended(), Direction::backward);
  return ran_off_ != Direction::backward && last(txn);
}

bool KeyCursor::seek(const Transaction& txn, std::string_view key) {
  Key wanted(table_, key);
  const auto stamp = keys::newest(txn, wanted);
  if (!stamp || !shows(*stamp)) return move(txn, wanted.extended(), Direction::forward);
  current_ = {std::move(wanted), *stamp};
  return true;
}

bool KeyCursor::move(const Transaction& txn, std::string bound, Direction direction) {
  while ((current_ = keys::beyond(txn, bound, direction)) && current_->key.table() == table_) {
    if (shows(current_->stamp)) return true;
    bound = current_->key.extended();
  }
  current_.reset();
  ran_off_ = direction;
  return false;
}

}  // namespace trlmdb
