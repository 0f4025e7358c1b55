#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Living with the original trlmdb: reading what it wrote, and the rows that its protocol works on.
namespace trlmdb::original {

bool has_unindexed(const Transaction& txn);

// A key's value while the original's additions are not indexed.
std::optional<std::string_view> get(const Transaction& txn, const Key& key, std::string& scratch);

// Peers that speak the original's protocol. A new one is owed every version that it can hold.
bool is_peer(const Transaction& txn, std::string_view name);
void add_peer(Transaction& txn, std::string_view name);
void remove_peer(Transaction& txn, std::string_view name);

// What is known about a stamp and a peer. Without a row, each knows that the other has it.
enum class Debt { send_operation, send_acknowledgement };
struct Owed {
  Stamp stamp;
  Debt debt;
};
std::vector<Owed> owed(const Transaction& txn, std::string_view peer, const std::optional<Stamp>& after,
                       size_t limit);
bool is_owed(const Transaction& txn, const Stamp& stamp);  // To any peer.
void clear_debt(Transaction& txn, std::string_view peer, const Stamp& stamp);

void queue_for_peers(Transaction& txn, const Operation& op);
void unqueue(Transaction& txn, const Stamp& stamp);

}  // namespace trlmdb::original
