#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "engine/index/arrivals.hpp"
#include "engine/model/entry.hpp"
#include "engine/model/moment.hpp"

// The index of operations by path, and the past as it shows through that index.
namespace trlmdb::history {

struct Item {
  Stamp stamp;
  Position first_position;
  Position position;  // Later than first_position if a bare version was filled in.

  bool is_within(const Moment& moment) const {
    return stamp <= moment.until && first_position <= moment.arrived_by;
  }
  bool operator==(const Item&) const = default;
};

std::string row_key(const Transaction& txn, const OperationId& id);
Item decode(const Row& row);
bool is_folder_marker(const Row& row);

void add(Transaction& txn, const OperationId& id, const Item& item);
void erase(Transaction& txn, const OperationId& id);

// Nothing below a folder is older than its marker says. Zero where that is not known.
struct Marker {
  Instant time;
  Position position;
};
std::optional<Marker> marker_of(const Transaction& txn, const Path& folder);

// Makes next_name() lead to `path` from every folder above it. Says whether anything was missing.
// `earliest` bounds how old anything at the path is, which lets a look at the past skip younger folders.
bool mark_ancestors(Transaction& txn, const Path& path, const Item& earliest = {});
void erase_marker(Transaction& txn, const Path& folder);  // Nothing below it may have history.
bool ancestors_are_marked(const Transaction& txn, const Path& path);

std::optional<Item> find(const Transaction& txn, const OperationId& id);
std::optional<Item> find_version(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp);
std::optional<Operation> read_version(const Transaction& txn, const Path& path, Kind kind,
                                      const Stamp& stamp);
// Of any path, but for those that the original's tables cannot hold.
std::optional<Operation> read_file_version(const Transaction& txn, const Stamp& stamp);

// Neighbours in stamp order. Without a stamp they give the newest and the oldest.
std::optional<Item> before(const Transaction& txn, const Path& path, Kind kind,
                           const std::optional<Stamp>& stamp = {});
std::optional<Item> after(const Transaction& txn, const Path& path, Kind kind,
                          const std::optional<Stamp>& stamp = {});

std::optional<Item> amendment_after(const Transaction& txn, const OperationId& amendment);
// In stamp order.
std::vector<Item> amendments(const Transaction& txn, const Path& path, const Stamp& version);

// A position by which an operation that may be pruned has been overridden.
Position made_up_at(const Transaction& txn, const OperationId& id);

// Visits all of history, each path's versions from the newest down, until `visit` returns false. It goes on
// from `place`, which is empty at first, and leaves there what was last accepted. True at the end.
bool scan_backwards(const Transaction& txn, std::string& place,
                    const std::function<bool(const Item&)>& visit);

// The names that have history in a folder, in byte order. Start with an empty `after`.
std::optional<std::string> next_name(const Transaction& txn, const Path& folder, std::string_view after);
bool has_history(const Transaction& txn, const Path& path);

// Depth first through every path with history at or below `top`. Start with `top` itself.
std::optional<Path> next_path(const Transaction& txn, const Path& top, const Path& current);

// A version with the amendments that it had at `moment`.
Entry entry_of(const Transaction& txn, const Path& path, const Item& version, const Moment& moment = {});

// What a path was at a moment.
struct Past {
  std::optional<Entry> entry;
  // Pruning has taken its version for that moment, or its mode, owner or xattrs. Then there is no entry.
  bool pruned = false;
};
Past look(const Transaction& txn, const Path& path, Kind kind, const Moment& moment);

// These throw ENODATA instead, and never answer with another version. The first is not about attributes.
std::optional<Item> version_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment);
std::optional<Entry> entry_at(const Transaction& txn, const Path& path, Kind kind, const Moment& moment);
[[noreturn]] void throw_pruned(const Path& path);

// Records the gap that an operation leaves, before it is erased.
void note_gap(Transaction& txn, const Operation& op, const Item& item);
void note_gap_in_snapshots(Transaction& txn, const Operation& version);
// A version tells a peer of the gaps next to it, and the peer notes those that it cannot fill.
void attach_gaps(const Transaction& txn, Operation& version);
void note_attached_gaps(Transaction& txn, const Operation& version);

}  // namespace trlmdb::history
