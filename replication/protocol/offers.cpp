#include "replication/protocol/offers.hpp"

#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/purged.hpp"
#include "engine/index/readers.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t usual_offer_length = max_offer_length / 2;
constexpr uint64_t max_answer_size = uint64_t{1} << 20;
constexpr size_t max_scanned = 16384;

// An offer in the making.
class Basket {
 public:
  Basket(PreparedOffer& prepared, uint64_t budget) : prepared_(prepared), budget_(budget) {}

  // Counts a row that was looked at. The first always fits.
  bool has_room_for(const Arrival& arrival, const std::optional<Operation>& op) {
    if (++scanned_ > max_scanned) return false;
    if (!op || prepared_.positions.empty()) return true;
    // What precedes large content then shows without waiting for it.
    return prepared_.positions.size() < usual_offer_length &&
           answer_size_ + size_in_answer(arrival, *op) <= std::min(budget_, max_answer_size) &&
           content_size_ + op->content.size <= 4 * budget_;
  }

  void add(const Arrival& arrival, const Operation& op, const std::optional<history::Item>& replacement) {
    answer_size_ += size_in_answer(arrival, op);
    content_size_ += op.content.size;
    prepared_.positions.push_back(arrival.position);
    if (op.extensions.fleeting) prepared_.fleeting.insert(arrival.position);
    prepared_.offer.items.push_back(
        {op, prepared_.unit, size_in_answer(arrival, op), replacement.has_value()});
  }

 private:
  static uint64_t size_in_answer(const Arrival& arrival, const Operation& op) {
    return arrival.encoded_operation.size() + (op.content.root ? 0 : op.content.size);
  }

  PreparedOffer& prepared_;
  const uint64_t budget_;
  size_t scanned_ = 0;
  uint64_t answer_size_ = 0;
  uint64_t content_size_ = 0;
};

bool is_still_the_receivers(const Arrival& arrival, const OfferTerms& terms) {
  return arrival.origin == terms.origin && arrival.position > terms.offers_back_until;
}

// The path's newest version, unless the operation is that or amends it.
std::optional<history::Item> replacement_of(const Transaction& txn, const OperationId& id) {
  const auto newest = history::before(txn, id.path, id.kind);
  return newest && newest->stamp > (id.is_version() ? id.stamp : id.target) ? newest : std::nullopt;
}

// A node that lacked the losing side of a conflict would pass its writer's later versions on as descending
// from it. On a detour a large one is left out all the same, since it may be what the receiver is stuck at.
bool must_go_with_the_present(const Transaction& txn, const Operation& op, const Backlog& backlog) {
  return op.kind == Kind::file && (!backlog.is_detour || op.content.size <= max_answer_size) &&
         std::ranges::count(lineage::rivals(txn, op.path), op.stamp) > 0;
}

}  // namespace

PreparedOffer offer_log(const Transaction& txn, const Place& from, uint64_t unit, const OfferTerms& terms) {
  PreparedOffer prepared{{from}, {}, unit};
  Place& place = prepared.offer.end;
  Position& position = place.bookmark.position;
  Basket basket(prepared, terms.budget);
  std::optional<Position> transaction;
  std::optional<std::pair<Place, size_t>> last_boundary;  // With the number of items before it.
  bool has_stopped = false;

  arrivals::scan(txn, from.bookmark.position, [&](const Arrival& arrival) {
    if (arrival.position != position.next())
      place.whole_at = std::max(place.whole_at, arrivals::horizon(txn));
    place.inside_unit =
        transaction ? arrival.transaction == transaction || position < place.whole_at : from.inside_unit;
    if (transaction && !place.inside_unit) last_boundary.emplace(place, prepared.positions.size());

    std::optional<Operation> op =
        is_still_the_receivers(arrival, terms) ? std::nullopt : std::optional(arrival.operation());
    if (op && op->extensions.local) op.reset();
    const auto replacement = op ? replacement_of(txn, *op) : std::nullopt;
    const bool may_be_left_out = replacement && place.backlog.is_growing;
    const bool is_left_out = may_be_left_out && !must_go_with_the_present(txn, *op, place.backlog);
    if (is_left_out) op.reset();
    // The end of a unit that began in an earlier offer is the end of this one.
    has_stopped = (from.inside_unit && last_boundary) || !basket.has_room_for(arrival, op);
    if (has_stopped) return false;

    if (!place.inside_unit) prepared.unit = arrival.transaction.number;
    if (may_be_left_out) place.whole_at = std::max(place.whole_at, replacement->first_position);
    if (is_left_out) place.backlog = {true, place.backlog.size + 1, {}, place.backlog.is_detour};
    if (op) basket.add(arrival, *op, replacement);
    transaction = arrival.transaction;
    position = arrival.position;
    return true;
  });

  if (!has_stopped) {
    position = txn.ledger().last_position;
    place.inside_unit = place.backlog.is_growing = place.backlog.is_detour = false;
  } else if (last_boundary) {
    place = last_boundary->first;
    prepared.positions.resize(last_boundary->second);
    prepared.offer.items.resize(last_boundary->second);
  }
  if (!place.inside_unit) place.whole_at = {};
  place.bookmark = arrivals::bookmark(txn, position);
  if (place.inside_unit) place.basis = arrivals::bookmark(txn, txn.ledger().last_position);
  return prepared;
}

// Newest first, so that each version is known for an ancestor when it comes, and none looks like a conflict.
PreparedOffer offer_history(const Transaction& txn, const Place& from, const OfferTerms& terms) {
  PreparedOffer prepared{{from, true}};
  Backlog& backlog = prepared.offer.end.backlog;
  Basket basket(prepared, terms.budget);
  // Another store can come to have the same log, but orders its history by other secrets.
  const std::string order(view(txn.hash("the order of history")).substr(0, 4));
  std::string row = backlog.place.starts_with(order) ? backlog.place.substr(order.size()) : "";
  const bool is_done = history::scan_backwards(txn, row, [&](const history::Item& item) {
    const auto arrival = arrivals::find(txn, item.position);
    if (!arrival) return true;
    std::optional<Operation> op = arrival->operation();
    const auto replacement = replacement_of(txn, *op);
    if (is_still_the_receivers(*arrival, terms) || !replacement) op.reset();
    if (!basket.has_room_for(*arrival, op)) return false;
    prepared.unit = arrival->transaction.number;
    if (op) basket.add(*arrival, *op, replacement);
    return true;
  });
  backlog.place = order + row;
  backlog.size -= std::min<uint64_t>(backlog.size - 1, prepared.positions.size());
  if (is_done) backlog = {};
  return prepared;
}

bool complete_for_peer(const Transaction& txn, Delivery& delivery, std::string& scratch,
                       Ancestors ancestors) {
  Operation& op = delivery.op;
  const bool is_whole = is_sound([&] {
    lineage::bridge_pruned_parents(txn, op);
    if (ancestors == Ancestors::may_be_left_out) lineage::bridge_all_ancestors(txn, op);
    if (!op.content.root) delivery.value = values::load(txn, op.stamp, op.content, scratch);
  });
  if (!is_sound([&] { op.extensions.readers = readers::for_peer(txn, op); }))
    op.extensions.readers = Readers{{Gate{}}};  // Who could read it is not known, so only root may.
  is_sound([&] { history::attach_gaps(txn, op); });
  return is_whole;
}

bool is_forgotten(const Transaction& txn, const forgotten::Horizon& horizon, const Offer::Item& item,
                  Offered how) {
  const OperationId& id = item.id;
  if (id.stamp.time > horizon.deletes || !forgotten::covers(txn, id)) return false;
  const bool is_unknown_name = !history::before(txn, id.path, id.kind);
  if (item.is_replaced) return is_unknown_name || how == Offered::in_the_log;
  return is_unknown_name && id.action != Action::put && id.stamp.time <= horizon.own_deletes &&
         purged::dooms_at(txn, id.path).empty();
}

}  // namespace trlmdb::replication
