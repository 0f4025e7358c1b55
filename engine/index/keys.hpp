#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "engine/model/path.hpp"
#include "engine/model/stamp.hpp"
#include "engine/storage/transaction.hpp"

// The index of keys in byte order, each with its greatest stamp: the original's db_key_to_time, and
// a second table for keys too long for it.
namespace trlmdb::keys {

struct Item {
  Key key;
  Stamp stamp;
};

std::optional<Stamp> newest(const Transaction& txn, const Key& key);
void set_newest(Transaction& txn, const Key& key, const Stamp& stamp);
void erase(Transaction& txn, const Key& key);

// Whether both newest() and beyond() find the key with this stamp.
bool is_indexed(const Transaction& txn, const Key& key, const Stamp& stamp);

enum class Direction { forward, backward };

// The nearest key beyond `bound`, deleted ones included. `bound` is any byte string.
std::optional<Item> beyond(const Transaction& txn, std::string_view bound, Direction direction);

// The first table after `after`, or the first of all, that has a live key.
std::optional<std::string> next_table(const Transaction& txn, const std::optional<std::string>& after);

}  // namespace trlmdb::keys

namespace trlmdb {

// Walks the keys of one table in byte order. It holds only a key, so it survives any write.
// A move that finds nothing returns false, and leaves the cursor past that end of the table.
class KeyCursor {
 public:
  enum class Shows { live, deleted };

  KeyCursor(std::string_view table, Shows shows = Shows::live);

  bool first(const Transaction& txn);
  bool last(const Transaction& txn);
  bool next(const Transaction& txn);                        // From a new cursor: first().
  bool previous(const Transaction& txn);                    // From a new cursor: last().
  bool seek(const Transaction& txn, std::string_view key);  // To the first key at or after this one.

  const std::optional<keys::Item>& current() const { return current_; }

 private:
  bool move(const Transaction& txn, std::string bound, keys::Direction direction);
  bool shows(const Stamp& stamp) const { return stamp.is_put() == (shows_ == Shows::live); }

  std::string table_;
  Shows shows_;
  std::optional<keys::Item> current_;
  std::optional<keys::Direction> ran_off_;
};

}  // namespace trlmdb
