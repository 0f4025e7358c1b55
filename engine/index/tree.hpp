#pragma once

#include <functional>
#include <optional>
#include <string>

#include "engine/model/entry.hpp"
#include "engine/storage/transaction.hpp"

// The index of what is live, by folder and name. Deleted names and old versions cost it nothing.
namespace trlmdb::tree {

// The root is always found.
std::optional<Entry> find(const Transaction& txn, const Path& path, Kind kind);

// What a get needs of a file, without the cost of a whole Entry.
struct Value {
  Stamp stamp;
  Content content;
  std::optional<std::string_view> bytes;  // A tiny value is repeated here, which saves a lookup.
};
std::optional<Value> find_value(const Transaction& txn, std::string_view folder, std::string_view name);

// Visits the names of one kind after `after`, in byte order, until `visit` returns false.
using Visitor = std::function<bool(std::string_view name, std::string_view row)>;
void list(const Transaction& txn, const Path& folder, Kind kind, std::string_view after,
          const Visitor& visit);
Entry decode(std::string_view row);

struct Child {
  Path path;
  Entry entry;
};
std::optional<Child> next_child(const Transaction& txn, const Path& folder, Kind kind,
                                std::string_view after);
bool has_children(const Transaction& txn, const Path& folder);

// Visits all that is live below `top`, each folder before its contents. `visit` may remove what it is given.
void walk(const Transaction& txn, const Path& top, const std::function<void(const Child&)>& visit);

// Makes `entry` what is at `path`, where `old` was, and makes implicit folders above it come and go
// to match. `linked` is as in Operation.
void replace(Transaction& txn, const Path& path, Kind kind, const std::optional<Entry>& old,
             const std::optional<Entry>& entry, Instant linked);

// What history says should be at the path, apart from the inode number and `linked`.
std::optional<Entry> derive(const Transaction& txn, const Path& path, Kind kind);
std::optional<Entry> derive_shared(const Transaction& txn, const Path& path,
                                   Kind kind);  // Without local files.

// Puts a local file in the place of the shared one, or the other way round. The digest stays as it is.
void show(Transaction& txn, const Path& path, const std::optional<Entry>& file, Instant linked);

// Equal on nodes with the same live files, folders and attributes. This reads the whole tree. Once the
// result is in the ledger, replace() keeps it up to date there.
uint64_t digest(const Transaction& txn);

std::string row_key(const Transaction& txn, const Path& path, Kind kind);

}  // namespace trlmdb::tree
