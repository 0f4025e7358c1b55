#include "replication/protocol/sender.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/text.hpp"
#include "engine/content/chunks.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"

namespace trlmdb::replication {
namespace {

constexpr uint64_t max_budget = uint64_t{1} << 20;
constexpr uint64_t max_stride = uint64_t{1} << 24;
constexpr uint64_t window_for_an_offer = 1024;
constexpr uint64_t max_unsettled_history_offers = 4;  // New writes queue behind them.
constexpr size_t max_offers_delivered_unasked = 2;    // Behind a longer queue, another peer may be quicker.
constexpr Uptime pause_at_damage = std::chrono::seconds(2);

}  // namespace

void Sender::on_subscribe(const Place& place) {
  Decoder::require(protocol_ > 1 ? starts_owed_ < max_unanswered_offers : !stream_,
                   "the peer subscribed twice");
  const Transaction txn = node_.store.read();
  // After a rollback, what was left out of an open unit may never be replaced.
  const bool has_lost_its_basis = place.inside_unit && arrivals::contradicts(txn, place.basis);
  const Position position = has_lost_its_basis ? Position{} : arrivals::resume_from(txn, place.bookmark);
  // A peer that goes through the whole log may be looking for something of its own that it has forgotten.
  if (position == Position{}) offers_back_until_ = txn.ledger().last_position;
  stream_ = Stream{place};
  if (position != place.bookmark.position) {
    stream_->offered = {arrivals::bookmark(txn, position), false, {}, place.backlog};
    if (position == Position{})
      stream_->offered.backlog = {.is_growing = place.backlog.is_growing,
                                  .is_detour = place.backlog.is_detour};
  }
  const Backlog& backlog = stream_->offered.backlog;
  // Inside a unit it has not applied what it has.
  if (!place.inside_unit) acknowledged_ = {position, 0, backlog.size};
  if (acknowledged_) acknowledged_->offers = 0;
  if (protocol_ > 1) starts_owed_++;
}

void Sender::on_want(std::string_view bitmap) {
  if (!stream_) return;
  Decoder::require(!stream_->unanswered_offers.empty(), "a want answers no offer");
  const Request& offered = stream_->unanswered_offers.front();
  Decoder::require(bitmap.size() == (offered.slots.size() + 7) / 8, "a want does not fit its offer");
  Request wanted{{}, offered.is_history, offered.follows_omissions};
  stream_->wants_received++;
  for (size_t i = 0; i < offered.slots.size(); i++) {
    if ((bitmap[i / 8] >> (i % 8) & 1) != 0) wanted.slots.push_back(offered.slots[i]);
  }
  const bool had_them = wanted.slots.empty() && !offered.was_delivered;
  stream_->unanswered_offers.pop_front();
  stream_->stride = had_them ? std::min(2 * stream_->stride, max_stride) : 1;
  if (!wanted.slots.empty()) stream_->wants.push_back(std::move(wanted));
}

void Sender::on_ack(const Ack& ack) {
  acknowledged_ = ack;
  if (stream_) stream_->pins.erase(stream_->pins.begin(), stream_->pins.upper_bound(ack.position));
  if (has_delivered(troubled_at_)) trouble_.clear();
}

void Sender::on_fetch(std::string_view hashes) {
  for (Decoder in(hashes); stream_ && !in.done();) {
    Decoder::require(stream_->fetches.size() < max_requested_blocks,
                     "the peer asks for too many blocks at once");
    stream_->fetches.push_back(in.array<sizeof(Digest)>());
  }
}

void Sender::on_mend(MendRequest request) {
  Decoder::require(mends_.size() < max_requested_mends, "the peer asks for too many repairs at once");
  mends_.push_back(std::move(request));
}

bool Sender::produce_one(const Transaction& txn, uint64_t window, std::string& out) {
  const size_t size_before = out.size();
  if (!mends_.empty()) {
    send_spare(txn, mends_.front(), out);
    mends_.pop_front();
  } else if (stream_ && starts_owed_ > 0) {
    starts_owed_--;
    append_message(out, {kind::start, Encoder().varint(stream_->offered.bookmark.position.number).bytes()});
  } else if (stream_ && node_.clock() >= paused_until_) {
    const std::optional<Halt> failure = !stream_->fetches.empty() ? send_block(txn, out)
                                        : !stream_->wants.empty() ? send_answer(txn, out)
                                                                  : send_offer(txn, window, out);
    if (failure) halt(txn, *failure, out);
  }
  return out.size() > size_before;
}

bool Sender::produce_early(const Transaction& txn, std::string& out) {
  // While the peer is taking in what has been saved, its next requests should find the link free.
  if (!stream_ || !has_delivered(txn.ledger().last_position)) return false;
  while (const auto hash = node_.store.early_chunks().next(txn, next_early_)) {
    std::string scratch;
    std::optional<std::string_view> encoded;
    if (chunks::is_absent(txn, *hash) || !is_sound([&] { encoded = txn.export_block(*hash, scratch); }) ||
        !encoded)
      continue;
    append_message(out, {kind::early, view(*hash), *encoded});
    return true;
  }
  return false;
}

// Going on without it would let the nodes differ in silence.
void Sender::halt(const Transaction& txn, const Halt& why, std::string& out) {
  if (why.cause == Halt::Cause::damaged) troubled_at_ = txn.ledger().last_position;
  if (protocol_ > 1) {
    stream_.reset();
    return append_message(out, {kind::halt, why.encode()});
  }
  if (why.cause == Halt::Cause::pruned) throw Error(ENODATA, "a version was pruned while it was being sent");
  paused_until_ = node_.clock() + pause_at_damage;
}

void Sender::note_damage(const std::string& what, const std::optional<MendRequest>& request) {
  trouble_ = fmt::format(
      "cannot send {}, which is damaged. Run `trlmdb check --repair`; if there is no sound copy, replace or "
      "remove "
      "the file and prune it",
      what);
  if (request && node_.damage_found.size() < max_requested_mends) node_.damage_found.push_back(*request);
}

std::optional<Halt> Sender::send_offer(const Transaction& txn, uint64_t window, std::string& out) {
  Stream& stream = *stream_;
  if (stream.unanswered_offers.size() >=
      std::min({window / window_for_an_offer, std::max<uint64_t>(stream.wants_received, 1),
                max_unanswered_offers}))
    return {};
  // The first is sent even if empty: it tells the peer where it really stands.
  const bool is_at_end =
      stream.offered.bookmark.position == txn.ledger().last_position && stream.offers_made > 0;
  const uint64_t settled = acknowledged_.value_or(Ack{}).offers;
  if (is_at_end && stream.offered.backlog.empty()) stream.stride = 1;
  stream.was_at_end |= is_at_end;
  if (is_at_end && (stream.offered.backlog.empty() || settled < stream.offers_of_the_log ||
                    stream.offers_made >= settled + max_unsettled_history_offers)) {
    return {};
  }

  const OfferTerms terms{origin_, std::min(window / 2, max_budget) * stream.stride, offers_back_until_};
  PreparedOffer prepared;
  if (!is_sound([&] {
        prepared = is_at_end ? offer_history(txn, stream.offered, terms)
                             : offer_log(txn, stream.offered, stream.unit, terms);
      })) {
    note_damage("a record of the log", {});
    return Halt{};
  }
  const bool follows_omissions = stream.offered.backlog.is_growing;
  stream.offered = prepared.offer.end;
  stream.unit = prepared.unit;
  stream.offers_made++;
  if (!is_at_end) stream.offers_of_the_log = stream.offers_made;
  Request& request = stream.unanswered_offers.emplace_back(Request{{}, is_at_end, follows_omissions});
  for (size_t i = 0; i < prepared.positions.size(); i++) {
    request.slots.push_back({prepared.positions[i], prepared.offer.items[i].unit});
    if (prepared.fleeting.contains(prepared.positions[i])) capture(txn, request, request.slots.back());
  }
  const std::string unasked = deliver_unasked(txn, prepared.offer, request);
  request.was_delivered = !unasked.empty();
  request.was_delivered ? append_message(out, {kind::offer, prepared.offer.encode(protocol_), unasked})
                        : append_message(out, {kind::offer, prepared.offer.encode(protocol_)});
  return {};
}

// A few small operations that were just made here are sure to be wanted, so they save the round trip.
// Empty for any other offer.
std::string Sender::deliver_unasked(const Transaction& txn, const Offer& offer, const Request& request) {
  const Stream& stream = stream_.value();
  uint64_t size = 0;
  for (const Offer::Item& item : offer.items) size += item.size;
  const bool is_keeping_up = stream.was_at_end && offer.end.bookmark.position == txn.ledger().last_position &&
                             stream.unanswered_offers.size() <= max_offers_delivered_unasked;
  if (protocol_ == 1 || offer.is_history || !is_keeping_up || size > max_unasked_size / 2) return {};

  const std::string own_name = node_.store.node_name(txn);
  Encoder deliveries;
  for (const Slot& slot : request.slots) {
    if (arrivals::operation_at(txn, slot.position).node != own_name) return {};
    Encoder one;
    if (deliver(txn, request, slot, one)) return {};
    deliveries.string(one.bytes());
  }
  return deliveries.bytes().size() <= max_unasked_size ? deliveries.take() : "";
}

std::optional<Halt> Sender::deliver(const Transaction& txn, const Request& request, const Slot& slot,
                                    Encoder& answer) {
  const auto arrival = arrivals::find(txn, slot.position);
  // Without it the rest could show a state that this store never had.
  if (!arrival) return request.is_history ? std::nullopt : std::optional(Halt{Halt::Cause::pruned});
  Delivery delivery{slot.unit, arrival->operation(), {}};
  Operation& op = delivery.op;
  std::string scratch;
  if (!complete_for_peer(txn, delivery, scratch,
                         request.follows_omissions ? Ancestors::may_be_left_out : Ancestors::were_sent)) {
    note_damage(printable(op.path.text()), MendRequest{.version = op});
    return Halt{.version = op.stamp};
  }
  if (protocol_ == 1) op.extensions = {};
  delivery.encode(answer);
  return {};
}

void Sender::capture(const Transaction& txn, const Request& request, Slot& slot) {
  const Content content = arrivals::operation_at(txn, slot.position).content;
  if (content.root && content.has_blocks())
    stream_.value().pins.emplace(slot.position, node_.store.locks().pin(content.root->hash));
  Encoder delivery;
  if (!deliver(txn, request, slot, delivery)) slot.captured = delivery.take();
}

std::optional<Halt> Sender::send_answer(const Transaction& txn, std::string& out) {
  const Request& request = stream_->wants.front();
  Encoder answer;
  for (const Slot& slot : request.slots) {
    if (!slot.captured.empty()) {
      answer.raw(slot.captured);
    } else if (const auto failure = deliver(txn, request, slot, answer)) {
      return failure;
    }
  }
  stream_->wants.pop_front();
  append_message(out, {kind::answer, answer.bytes()});
  return {};
}

std::optional<Halt> Sender::send_block(const Transaction& txn, std::string& out) {
  const Digest hash = stream_->fetches.front();
  if (chunks::is_absent(txn, hash)) return await_absent(txn);
  std::string scratch;
  std::optional<std::string_view> encoded;
  if (!is_sound([&] { encoded = txn.export_block(hash, scratch); })) {
    note_damage("a block of a large file", MendRequest{.block = hash});
    return Halt{.block = hash};
  }
  if (!encoded) return Halt{.cause = Halt::Cause::pruned, .block = hash};
  stream_->fetches.pop_front();
  append_message(out, {kind::block, view(hash), *encoded});
  return {};
}

// The peer may have no bucket, so what it asks for is fetched from there for it.
std::optional<Halt> Sender::await_absent(const Transaction& txn) {
  const std::deque<Digest>& fetches = stream_.value().fetches;
  const auto failure =
      node_.supplier == nullptr
          ? "it has no bucket"
          : node_.supplier->prefetch(chunks::absent_of(txn, {fetches.begin(), fetches.end()}));
  if (!failure) return {};
  trouble_ = "cannot send content that is not on this node: " + *failure;
  return Halt{.cause = Halt::Cause::out_of_reach, .block = fetches.front()};
}

// The copy is empty if this store has no sound one either.
void Sender::send_spare(const Transaction& txn, const MendRequest& request, std::string& out) {
  std::string scratch;
  std::string_view copy;
  is_sound([&] {
    if (!request.version) {
      if (!chunks::is_absent(txn, request.block))
        copy = txn.export_block(request.block, scratch).value_or("");
    } else if (const auto item = history::find(txn, *request.version)) {
      const Content content = arrivals::operation_at(txn, item->position).content;
      if (!content.root) copy = values::load(txn, item->stamp, content, scratch);
    }
  });
  append_message(out, {kind::spare, request.encode(), copy});
}

}  // namespace trlmdb::replication
