#pragma once

#include <set>

#include "engine/index/forgotten.hpp"
#include "engine/storage/transaction.hpp"
#include "replication/protocol/wire.hpp"

// What a sender offers next, and what it sends for it. These read the store, and keep nothing.
namespace trlmdb::replication {

struct PreparedOffer {
  Offer offer;
  std::vector<Position> positions{};  // Of its items.
  uint64_t unit = 0;                  // The last one that it touches.
  std::set<Position> fleeting{};      // Those that the next save may take away.
};

struct OfferTerms {
  Origin origin;    // What arrived with it came from the receiver, and is not offered back.
  uint64_t budget;  // About how many bytes may depend on one offer. A single operation can exceed it.
  Position
      offers_back_until{};  // Up to here it is offered all the same, as the receiver may have dropped it.
};

// The log after `from`. While the backlog grows, replaced versions are left for offer_history().
// `unit` is that of the offer before, if `from` is inside one.
PreparedOffer offer_log(const Transaction& txn, const Place& from, uint64_t unit, const OfferTerms& terms);

// The next part of the backlog. `from` must be at the log's end, so that none of it can come to show.
PreparedOffer offer_history(const Transaction& txn, const Place& from, const OfferTerms& terms);

// Adds to a stored operation its value, which may lie in `scratch`, and what another store needs to know of
// its past. False if the value is damaged.
enum class Ancestors { were_sent, may_be_left_out };
bool complete_for_peer(const Transaction& txn, Delivery& delivery, std::string& scratch, Ancestors ancestors);

// What a store has dropped is not taken again, but for a put that the peer believes to be live: the commit
// answers that with a delete. A node that forgets nothing itself takes the history that others have dropped.
enum class Offered { in_the_log, as_history };
bool is_forgotten(const Transaction& txn, const forgotten::Horizon& horizon, const Offer::Item& item,
                  Offered how);

}  // namespace trlmdb::replication
