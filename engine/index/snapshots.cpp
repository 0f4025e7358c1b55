#include "engine/index/snapshots.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/model/path.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view forms =
    "WHEN is a snapshot's name, a version's name, @SECONDS, an age (90s-ago, 10m-ago, 2h-ago, 3d-ago), or an "
    "ISO 8601 date or time (2026-01-02, 2026-01-02T15:04:05Z, 20260102T1504+0100)";

Snapshot decode_snapshot(const Row& row) {
  Decoder in(row.value);
  return {std::string(row.key), Position{in.u64()}, Instant{in.u64()}};
}

}  // namespace

Moment parse_moment(const Transaction& txn, std::string_view when, Instant now) {
  if (const auto moment = parse_time(when, now)) return *moment;
  if (const auto snapshot = snapshots::find(txn, when))
    return {.arrived_by = snapshot->position, .is_snapshot = true};
  const bool slashed = when.find('/') != std::string_view::npos;
  throw Error(EINVAL, fmt::format("'{}' is {}. {}", printable(when),
                                  slashed ? "ambiguous: day and month could be either way round"
                                          : "neither a snapshot nor a time",
                                  forms));
}

namespace snapshots {

void create(Transaction& txn, std::string_view name, Instant now) {
  Path().child(name);
  if (parse_time(name, now)) {
    throw Error(EINVAL, fmt::format("'{}' reads as a time, so it cannot name a snapshot", printable(name)));
  }
  if (!txn.add_row(Table::snapshots, name,
                   Encoder().u64(txn.ledger().last_position.number).u64(now.ticks).bytes())) {
    throw Error(EEXIST, fmt::format("the snapshot '{}' exists already", printable(name)));
  }
}

bool erase(Transaction& txn, std::string_view name) {
  return find(txn, name) && txn.erase_row(Table::snapshots, name);
}

std::optional<Snapshot> find(const Transaction& txn, std::string_view name) {
  const auto value =
      name.empty() || name.size() > max_name_size ? std::nullopt : txn.row(Table::snapshots, name);
  if (!value) return std::nullopt;
  return decode_snapshot({name, *value});
}

std::vector<Snapshot> list(const Transaction& txn) {
  std::vector<Snapshot> all;
  RowCursor rows = txn.rows(Table::snapshots);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) all.push_back(decode_snapshot(*row));
  return all;
}

}  // namespace snapshots
}  // namespace trlmdb
