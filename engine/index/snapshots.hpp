#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "engine/model/moment.hpp"
#include "engine/storage/transaction.hpp"

// Snapshots: names for positions in this node's arrival log.
namespace trlmdb {

// Reads every form of WHEN. Throws EINVAL with a message that lists them.
Moment parse_moment(const Transaction& txn, std::string_view when, Instant now);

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
