#include "engine/index/original.hpp"

#include <algorithm>

#include "engine/index/arrivals.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/live_values.hpp"

namespace trlmdb::original {
namespace {

constexpr size_t batch_size = 20'000;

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

}  // namespace

bool has_unindexed(const Transaction& txn) {
  return txn.row_count(Table::time_to_key) != txn.ledger().indexed_stamps;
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
  // What comes back from it does not say its writer, by which a forgotten put is known.
  forgotten::keep_deletes_for(txn, name, forgotten::Needy::for_ever);
  arrivals::scan(txn, {}, [&](const Arrival& arrival) {
    const Operation op = arrival.operation();
    if (op.fits_original() && !op.extensions.local)
      txn.set_row(Table::node_time, debt_key(name, op.stamp), "ff");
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

bool is_owed(const Transaction& txn, const Stamp& stamp) {
  return std::ranges::any_of(peers(txn), [&](const std::string& peer) {
    return txn.row(Table::node_time, debt_key(peer, stamp)).has_value();
  });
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
