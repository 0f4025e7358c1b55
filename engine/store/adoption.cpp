#include "engine/store/adoption.hpp"

#include <utility>

#include "engine/base/log.hpp"
#include "engine/index/history.hpp"
#include "engine/index/original.hpp"

namespace trlmdb::original {
namespace {

constexpr size_t adoptions_per_commit = 20'000;
constexpr uint64_t recent_slack = 1000;

// The original's replicator stores whatever it is sent, so a row may make no sense.
std::optional<OperationId> identify(const Row& row) {
  if (row.key.size() != Stamp::size || row.value.find('\0') == std::string_view::npos) return std::nullopt;
  const Stamp stamp = Stamp::decode(row.key);
  return OperationId{.stamp = stamp, .path = Path::of(Key::from_extended(row.value))};
}

bool same_transaction(const Stamp& one, const Stamp& other) {
  return one.time == other.time && one.environment == other.environment;
}

}  // namespace

// New stamps are nearly always among the greatest, so the first pass looks only there.
Adoption::Adoption(const Transaction& txn) {
  uint64_t steps = txn.row_count(Table::time_to_key) - txn.ledger().indexed_stamps + recent_slack;
  RowCursor rows = txn.rows(Table::time_to_key);
  auto row = rows.last();
  for (; row && steps > 0; steps--) row = rows.previous();
  if (row) after_ = row->key;
  from_start_ = !row;
}

bool Adoption::step(Writer& writer) {
  Stamp previous;
  for (size_t adopted = 0; has_unindexed(writer);) {
    const auto row = writer.rows(Table::time_to_key).after(after_);
    if (!row) {
      after_.clear();
      if (!std::exchange(from_start_, true)) continue;
      log(Severity::warning, "some rows that the original trlmdb wrote are malformed, and were left out");
      writer.edit_ledger().indexed_stamps = writer.row_count(Table::time_to_key);
      break;
    }
    const auto id = identify(*row);
    const bool starts_transaction = id && !same_transaction(previous, id->stamp);
    if (starts_transaction && adopted >= adoptions_per_commit) return true;
    after_ = row->key;
    if (!id || history::find(writer, *id)) continue;
    const auto value = writer.row(Table::time_to_data, row->key);
    if (id->stamp.is_put() && !value) continue;
    if (starts_transaction) writer.start_transaction();
    previous = id->stamp;
    const Operation op =
        Operation::from_original(id->stamp, Key::from_extended(row->value), value.value_or(""));
    if (!writer.apply(op, value.value_or(""))) {
      // It was pruned here, and the original's replicator has brought it back.
      writer.erase_row(Table::time_to_key, after_);
      writer.erase_row(Table::time_to_data, after_);
      unqueue(writer, op.stamp);
    }
    adopted++;
  }
  return false;
}

}  // namespace trlmdb::original
