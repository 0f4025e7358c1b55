#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "engine/model/stamp.hpp"
#include "engine/storage/transaction.hpp"

namespace trlmdb {

// A cut through history: by stamp for a time, by arrival for a snapshot. The default is the present.
struct Moment {
  Stamp until{Instant{UINT64_MAX}, UINT32_MAX, UINT64_MAX};
  Position arrived_by{UINT64_MAX};

  static Moment at(Instant time) { return {.until = {time, UINT32_MAX, UINT64_MAX}}; }
  static Moment at(FileTime time);  // All of that nanosecond, so a version's mtime includes the version.

  bool operator==(const Moment&) const = default;
};

// Reads every form of WHEN. Throws EINVAL with a message that lists them.
Moment parse_moment(const Transaction& txn, std::string_view when, Instant now);

// Every form but a snapshot's name.
std::optional<Moment> parse_time(std::string_view when, Instant now);

struct Snapshot {
  std::string name;
  Position position;
  Instant created;
};

namespace snapshots {

// Throws EEXIST, or EINVAL for a name that is no file name or that reads as a time.
void create(Transaction& txn, std::string_view name, Instant now);
bool erase(Transaction& txn, std::string_view name);
std::optional<Snapshot> find(const Transaction& txn, std::string_view name);
std::vector<Snapshot> list(const Transaction& txn);  // By name.

}  // namespace snapshots
}  // namespace trlmdb
