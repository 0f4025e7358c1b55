#include "replication/protocol/sender.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/readers.hpp"

namespace trlmdb::replication {
namespace {

// An offer ends between transactions once it is this full, and anywhere at twice that.
constexpr size_t offer_length = max_offer_length / 2;
constexpr uint64_t offer_size = uint64_t{1} << 20;
constexpr size_t max_scanned = 16384;

// Skipping it instead would let the nodes differ in silence.
constexpr std::string_view damage_advice =
    "Run `trlmdb check --repair`; if there is no sound copy, replace or remove the file and prune it";

template <class Item>
Item take_front(std::deque<Item>& queue) {
  Item item = std::move(queue.front());
  queue.pop_front();
  return item;
}

std::string_view value_of(const Transaction& txn, const Operation& op) {
  try {
    return op.content.root ? "" : values::whole(txn, op.stamp, op.content);
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("cannot send {}: {}. {}", printable(op.path.text()), error.what(),
                                          damage_advice));
  }
}

}  // namespace

void Sender::on_subscribe(const Bookmark& bookmark) {
  Decoder::require(!offered_, "the peer subscribed twice");
  acknowledged_ = offered_ = arrivals::resume_from(store_.read(), bookmark);
}

void Sender::on_want(std::string_view bitmap) {
  Decoder::require(!unanswered_offers_.empty(), "a want answers no offer");
  const std::vector<Position> offered = take_front(unanswered_offers_);
  Decoder::require(bitmap.size() == (offered.size() + 7) / 8, "a want does not fit its offer");
  std::vector<Position> wanted;
  for (size_t i = 0; i < offered.size(); i++) {
    if ((bitmap[i / 8] >> (i % 8) & 1) != 0) wanted.push_back(offered[i]);
  }
  if (!wanted.empty()) wants_.push_back(std::move(wanted));
}

void Sender::on_fetch(std::string_view hashes) {
  for (Decoder in(hashes); !in.done();) {
    Decoder::require(fetches_.size() < max_requested_blocks, "the peer asks for too many blocks at once");
    fetches_.push_back(in.array<sizeof(Digest)>());
  }
}

void Sender::on_mend(MendRequest request) {
  Decoder::require(mends_.size() < max_requested_mends, "the peer asks for too many repairs at once");
  mends_.push_back(std::move(request));
}

void Sender::produce(std::string& out, size_t limit) {
  const Transaction txn = store_.read();
  while (out.size() < limit) {
    if (!mends_.empty()) {
      send_spare(txn, take_front(mends_), out);
    } else if (!fetches_.empty()) {
      send_block(txn, take_front(fetches_), out);
    } else if (!wants_.empty()) {
      send_answer(txn, take_front(wants_), out);
    } else if (!send_offer(txn, out)) {
      return;
    }
  }
}

bool Sender::send_offer(const Transaction& txn, std::string& out) {
  if (!offered_ || unanswered_offers_.size() >= max_unanswered_offers) return false;
  // The first is sent even if empty: it tells the peer where it really stands.
  if (*offered_ == txn.ledger().last_position && has_offered_) return false;

  Offer offer;
  std::vector<Position> positions;
  uint64_t size = 0;
  size_t scanned = 0;
  std::optional<Position> transaction;
  offered_ = arrivals::scan(txn, *offered_, [&](const Arrival& arrival) {
    const bool continues = arrival.transaction == transaction;
    const size_t stretch = continues ? 2 : 1;
    const std::optional<Operation> op =
        arrival.origin == origin_ ? std::nullopt : std::optional(arrival.operation());
    // Ending before large content lets what precedes it show without waiting for the transfer.
    const bool is_large = op && op->content.size > offer_size;
    const bool is_full =
        positions.size() >= stretch * offer_length || size >= stretch * offer_size || scanned >= max_scanned;
    if (transaction && (is_full || (!continues && (inside_transaction_ || is_large)))) {
      offer.ends_inside_transaction = continues;
      return false;
    }
    transaction = arrival.transaction;
    scanned++;
    if (!op) return true;
    const uint64_t answer_size = arrival.encoded_operation.size() + (op->content.root ? 0 : op->content.size);
    size += answer_size;
    positions.push_back(arrival.position);
    offer.items.push_back({*op, arrival.transaction.number, answer_size});
    return true;
  });
  offer.end = arrivals::bookmark(txn, *offered_);
  has_offered_ = true;
  inside_transaction_ = offer.ends_inside_transaction;
  unanswered_offers_.push_back(std::move(positions));
  append_message(out, {kind::offer, offer.encode()});
  return true;
}

void Sender::send_answer(const Transaction& txn, const std::vector<Position>& wanted,
                         std::string& out) const {
  Encoder answer;
  for (const Position position : wanted) {
    // What was pruned since the offer has a successor further on in the log.
    const auto arrival = arrivals::find(txn, position);
    if (!arrival) continue;
    Delivery delivery{arrival->transaction.number, arrival->operation(), {}};
    lineage::bridge_pruned_parents(txn, delivery.op);
    if (protocol_ == 1) {
      delivery.op.extensions = {};
    } else {
      is_sound([&] {
        delivery.op.extensions.readers = readers::for_peer(txn, delivery.op);
        history::attach_gaps(txn, delivery.op);
      });
    }
    delivery.value = value_of(txn, delivery.op);
    delivery.encode(answer);
  }
  append_message(out, {kind::answer, answer.bytes()});
}

void Sender::send_block(const Transaction& txn, const Digest& hash, std::string& out) {
  const auto encoded = txn.find_block(hash);
  if (!encoded) throw Error(ENODATA, "content was pruned while it was being sent");
  if (!is_sound([&] { BlockView(hash, *encoded); })) {
    throw Error(EBADMSG, fmt::format("cannot send a damaged block. {}", damage_advice));
  }
  append_message(out, {kind::block, view(hash), *encoded});
}

// The copy is empty if this store has no sound one either.
void Sender::send_spare(const Transaction& txn, const MendRequest& request, std::string& out) {
  std::string scratch;
  std::string_view copy;
  is_sound([&] {
    if (!request.version) {
      copy = txn.find_block(request.block).value_or("");
    } else if (const auto item = history::find(txn, *request.version)) {
      const Content content = arrivals::operation_at(txn, item->position).content;
      if (content.size <= max_value_size) copy = values::load(txn, item->stamp, content, scratch);
    }
  });
  append_message(out, {kind::spare, request.encode(), copy});
}

}  // namespace trlmdb::replication
