#include "engine/index/original.hpp"

#include <utility>

#include "engine/base/log.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/keys.hpp"

namespace trlmdb::original {
namespace {

constexpr size_t batch_size = 20'000;
constexpr uint64_t recent_slack = 1000;

std::string debt_key(std::string_view peer, const Stamp& stamp) {
  return std::string(peer).append(view(stamp.bytes()));
}

std::vector<std::string> peers(const Transaction& txn) {
  std::vector<std::string> names;
  if (txn.row_count(Table::nodes) == 0) return names;
  RowCursor rows = txn.rows(Table::nodes);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) names.emplace_back(row->key);
  return names;
}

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

bool has_unindexed(const Transaction& txn) {
  return txn.row_count(Table::time_to_key) != txn.ledger().indexed_stamps;
}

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
    if (starts_transaction && adopted >= batch_size) return true;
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

std::optional<std::string_view> get(const Transaction& txn, const Key& key, std::string& scratch) {
  const auto stamp = keys::newest(txn, key);
  if (!stamp || !stamp->is_put()) return std::nullopt;
  const auto whole = txn.row(Table::time_to_data, view(stamp->bytes()));
  return whole ? whole : values::get(txn, key.table(), key.key(), scratch);
}

bool is_peer(const Transaction& txn, std::string_view name) {
  return txn.row(Table::nodes, name).has_value();
}

void add_peer(Transaction& txn, std::string_view name) {
  if (!txn.add_row(Table::nodes, name, {})) return;
  arrivals::scan(txn, {}, [&](const Arrival& arrival) {
    const Operation op = arrival.operation();
    if (op.fits_original()) txn.set_row(Table::node_time, debt_key(name, op.stamp), "ff");
    return true;
  });
}

void remove_peer(Transaction& txn, std::string_view name) {
  if (!txn.erase_row(Table::nodes, name)) return;
  for (auto debts = owed(txn, name, {}, batch_size); !debts.empty();
       debts = owed(txn, name, {}, batch_size)) {
    for (const Owed& debt : debts) clear_debt(txn, name, debt.stamp);
  }
}

std::vector<Owed> owed(const Transaction& txn, std::string_view peer, const std::optional<Stamp>& after,
                       size_t limit) {
  std::vector<Owed> debts;
  RowCursor rows = txn.rows(Table::node_time);
  auto row = rows.after(after ? debt_key(peer, *after) : std::string(peer));
  for (; row && row->key.starts_with(peer) && debts.size() < limit; row = rows.next()) {
    // There is no separator, so the rows of a peer with a longer name may lie in between.
    if (row->key.size() != peer.size() + Stamp::size) continue;
    debts.push_back({Stamp::decode(row->key.substr(peer.size())),
                     row->value.starts_with('f') ? Debt::send_operation : Debt::send_acknowledgement});
  }
  return debts;
}

void clear_debt(Transaction& txn, std::string_view peer, const Stamp& stamp) {
  txn.erase_row(Table::node_time, debt_key(peer, stamp));
}

void queue_for_peers(Transaction& txn, const Operation& op) {
  for (const std::string& peer : peers(txn)) {
    if (op.fits_original()) txn.set_row(Table::node_time, debt_key(peer, op.stamp), "ff");
  }
}

void unqueue(Transaction& txn, const Stamp& stamp) {
  for (const std::string& peer : peers(txn)) clear_debt(txn, peer, stamp);
}

}  // namespace trlmdb::original
