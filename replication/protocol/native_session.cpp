#include "replication/protocol/native_session.hpp"

#include "engine/base/printable.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/check.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr Uptime ping_interval = 3s;
constexpr Uptime audit_interval = 10min;
constexpr uint64_t first_window_without_channel = 4096;
constexpr size_t max_waiting_rolls = 8192;
constexpr size_t max_roll_size = 256;
constexpr size_t max_kept_leftovers = 256;

std::shared_ptr<Leftovers> leftovers_for(NodeContext& node, const Partner& partner) {
  if (node.leftovers.size() >= max_kept_leftovers) {
    std::erase_if(node.leftovers, [](const auto& entry) { return entry.second.use_count() == 1; });
  }
  std::shared_ptr<Leftovers>& leftovers = node.leftovers[partner.marks_key()];
  if (!leftovers) leftovers = std::make_shared<Leftovers>();
  return leftovers;
}

void compute_live_digest(Store& store) {
  while_there_is_room([&] {
    Writer writer = store.write();
    writer.edit_ledger().live_digest = tree::digest(writer);
    writer.commit();
  });
}

}  // namespace

NativeSession::NativeSession(NodeContext& node, Partner partner)
    : node_(node),
      partner_(std::move(partner)),
      origin_(Origin{node.random() | 1}),
      leftovers_(leftovers_for(node, partner_)),
      directives_(node.store, partner_),
      forgetting_(node.store, partner_),
      sender_(node, origin_, partner_.protocol),
      window_without_channel_(first_window_without_channel) {}

void NativeSession::open() {
  if (partner_.protocol > 1) {
    if (node_.store.read().ledger().live_digest == 0) compute_live_digest(node_.store);
    if (!channel_) channel_.emplace(node_, *leftovers_, replies_);
  }
  forgetting_.open();
  receiver_.emplace(node_, partner_, *leftovers_, origin_, replies_);
}

size_t NativeSession::message_limit() const {
  return max_message_size + (awaits_spares() ? max_value_size : 0) +
         (receiver_ ? receiver_->largest_answer() : 0);
}

Receiver& NativeSession::receiver() {
  Decoder::require(receiver_ && partner_.gives, "the peer sends what was not asked for");
  return *receiver_;
}

void NativeSession::on_message(const Message& message) {
  if (partner_.protocol > 1 && !channel_) channel_.emplace(node_, *leftovers_, replies_);
  if (!channel_ ||
      !channel_->on_message(message, message_limit(), [this](const Message& whole) { dispatch(whole); })) {
    dispatch(message);
  }
}

void NativeSession::dispatch(const Message& message) {
  if (directives_.on_message(message, replies_)) return;
  const std::string_view what = message.kind();
  Decoder in(message.fields.size() > 1 ? message.fields[1] : "");
  if (what == kind::offer) {
    Offer offer = Offer::decode(in.rest(), partner_.protocol);
    if (message.fields.size() > 2) offer.unasked = message.field(2);
    Decoder::require(offer.unasked.size() <= max_unasked_size, "the peer sends too much unasked");
    receiver().on_offer(std::move(offer));
  } else if (what == kind::answer) {
    receiver().on_answer(in.rest());
  } else if (what == kind::block) {
    receiver().on_block(in.array<sizeof(Digest)>(), message.field(2));
  } else if (what == kind::early) {
    receiver().on_early(in.array<sizeof(Digest)>(), message.field(2));
  } else if (what == kind::start) {
    receiver().on_start(Position{in.varint()});
  } else if (what == kind::halt) {
    receiver().on_halt(Halt::decode(in.rest()));
  } else if (what == kind::subscribe) {
    sender_.on_subscribe(Place::decode(in, partner_.protocol));
  } else if (what == kind::want) {
    sender_.on_want(in.rest());
  } else if (what == kind::ack) {
    sender_.on_ack(Ack::decode(in.rest()));
    window_without_channel_ = first_window_without_channel + produced_;
  } else if (what == kind::fetch) {
    sender_.on_fetch(in.rest());
  } else if (what == kind::mend) {
    sender_.on_mend(MendRequest::decode(in.rest()));
  } else if (what == kind::spare) {
    on_spare(MendRequest::decode(in.rest()), message.field(2));
  } else if (what == kind::forgotten) {
    forgetting_.on_summary(in.rest());
  } else if (what == kind::report) {
    peers_report_ = Report::decode(in.rest());
  } else if (what == kind::roll) {
    if (rolls_received_.size() < max_waiting_rolls)
      rolls_received_.emplace_back(in.rest().substr(0, max_roll_size));
  } else if (what == kind::ping) {
    on_ping(in);
  } else if (what == kind::pong) {
    answered_round_ = in.varint();
    peer_position_ = Position{in.varint()};
  }
  // A later version may add kinds; they are ignored.
}

void NativeSession::on_ping(Decoder& in) {
  clock_skew_ms_ = Instant{in.u64()}.ms() - node_.store.stamps().now().ms();
  const uint64_t round = in.varint();
  round_to_answer_ = std::max(round_to_answer_, round);
  if (round != 0 && receiver_) receiver_->hurry();
}

void NativeSession::on_spare(const MendRequest& request, std::string_view copy) {
  Decoder::require(awaited_spares_ > 0, "a spare was not asked for");
  awaited_spares_--;
  if (copy.empty()) return;
  Writer writer = node_.store.write_without_catching_up();
  if (request.version ? mend_value(writer, *request.version, copy)
                      : mend_block(writer, request.block, copy)) {
    writer.commit();
  }
}

// A value's checksum is no defence against a forger, so those of a read-only member are not asked for.
void NativeSession::ask_for_spares(std::span<const MendRequest> requests) {
  if (awaits_spares() || !is_open()) return;
  for (const MendRequest& request : requests) {
    if (request.version && !partner_.gives) continue;
    append_message(replies_, {kind::mend, request.encode()});
    awaited_spares_++;
  }
}

void NativeSession::send_behind_data(std::string roll) {
  if (rolls_to_send_.size() == max_waiting_rolls) rolls_to_send_.pop_front();
  rolls_to_send_.emplace_back(node_.store.read().ledger().last_position, std::move(roll));
}

void NativeSession::advance() {
  // Replies are small, but a peer that sends and never reads would pile them up.
  Decoder::require(replies_.size() < 4 * max_message_size, "the peer does not read");
  if (!receiver_) return;
  if (const auto& acknowledged = sender_.acknowledged()) receiver_->note_acknowledged(*acknowledged);
  receiver_->on_log_end(peers_report_.log_end);
  receiver_->advance();
  compare_trees();
}

// The digests are comparable only at a moment when each side has exactly the other's whole log.
void NativeSession::compare_trees() {
  if (!partner_.takes || receiver_->holds() != peers_report_.log_end || peers_report_.live_digest == 0)
    return;
  const Ledger ledger = node_.store.read().ledger();
  if (peers_report_.holds != ledger.last_position || ledger.live_digest == 0) return;
  differs_ = ledger.live_digest != peers_report_.live_digest;
  std::optional<Uptime>& audited_at = leftovers_->audited_at;
  if (!differs_) audited_at.reset();
  if (!differs_ || (audited_at && node_.clock() - *audited_at < audit_interval)) return;
  audited_at = node_.clock();
  compute_live_digest(node_.store);
  receiver_->audit();
}

void NativeSession::produce_heartbeats(std::string& out, bool may_end_rounds) {
  const bool starts_round = may_end_rounds && asked_round_ < node_.sync_round;
  if (starts_round && receiver_) receiver_->hurry();
  if (starts_round || !pinged_at_ || node_.clock() - *pinged_at_ >= ping_interval) {
    pinged_at_ = node_.clock();
    if (starts_round) asked_round_ = node_.sync_round;
    append_message(
        out,
        {kind::ping,
         Encoder().u64(node_.store.stamps().now().ticks).varint(starts_round ? asked_round_ : 0).bytes()});
  }
  if (const uint64_t round = may_end_rounds ? std::exchange(round_to_answer_, 0) : 0) {
    node_.store.catch_up();
    append_message(
        out, {kind::pong,
              Encoder().varint(round).varint(node_.store.read().ledger().last_position.number).bytes()});
  }
}

void NativeSession::produce(std::string& out, size_t limit) {
  out += std::exchange(replies_, {});
  // Files come after the rules for them, and `trlmdb wait` covers both.
  const bool has_directives = is_open() && directives_.produce(out, limit);
  produce_heartbeats(out, has_directives);
  if (!receiver_) return;
  const Transaction txn = node_.store.read();
  if (!channel_) {
    const size_t size_before = out.size();
    while (out.size() < limit && sender_.produce_one(txn, window_without_channel_, out)) continue;
    produced_ += out.size() - size_before;
    return;
  }
  Report report{txn.ledger().last_position, receiver_->holds(), txn.ledger().live_digest,
                receiver_->trouble(), receiver_->takes_early_chunks()};
  if (report != own_report_)
    append_message(out, {kind::report, own_report_.emplace(std::move(report)).encode()});
  for (; has_directives && !rolls_to_send_.empty() && has_delivered(rolls_to_send_.front().first);
       rolls_to_send_.pop_front()) {
    append_message(out, {kind::roll, rolls_to_send_.front().second});
  }
  forgetting_.produce(
      txn, [this](Position position) { return has_delivered(position); }, out);
  channel_->produce(out, limit, [&](std::string& message) {
    return has_directives && (sender_.produce_one(txn, channel_->window(), message) ||
                              (peers_report_.takes_early_chunks && sender_.produce_early(txn, message)));
  });
}

void NativeSession::finish() {
  if (channel_) channel_->finish();
  if (receiver_) receiver_->finish();
}

bool NativeSession::has_reached(const SyncGoal& goal) const {
  return receiver_ && !differs_ && answered_round_ >= goal.round &&
         (!partner_.gives || receiver_->holds() >= peer_position_) && has_delivered(goal.position);
}

std::string NativeSession::trouble() const {
  if (!sender_.trouble().empty()) return sender_.trouble();
  if (receiver_ && !receiver_->trouble().empty()) return receiver_->trouble();
  if (!peers_report_.trouble.empty()) return "the peer says: " + printable(peers_report_.trouble);
  if (!differs_) return {};
  return "its live files differ from this node's, though nothing is left to send. Both are going through "
         "each "
         "other's logs; if this stays, run `trlmdb check --repair` on both";
}

}  // namespace trlmdb::replication
