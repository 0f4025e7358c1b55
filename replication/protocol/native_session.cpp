#include "replication/protocol/native_session.hpp"

#include "engine/upkeep/check.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr Uptime ping_interval = 3s;

}  // namespace

NativeSession::NativeSession(NodeContext& node, const std::string& peer, uint64_t protocol)
    : node_(node),
      origin_(Origin{node.random() | 1}),
      sender_(node.store, origin_, protocol),
      receiver_(node, peer, origin_, replies_) {}

size_t NativeSession::message_limit() const {
  return max_message_size + (awaits_spares() ? max_value_size : 0) + receiver_.expected_size();
}

void NativeSession::on_message(const Message& message) {
  const std::string_view what = message.kind();
  Decoder in(message.fields.size() > 1 ? message.fields[1] : "");
  if (what == kind::offer) {
    receiver_.on_offer(Offer::decode(in.rest()));
  } else if (what == kind::answer) {
    receiver_.on_answer(in.rest());
  } else if (what == kind::block) {
    receiver_.on_block(in.array<sizeof(Digest)>(), message.field(2));
  } else if (what == kind::subscribe) {
    sender_.on_subscribe(Bookmark::decode(in));
  } else if (what == kind::want) {
    sender_.on_want(in.rest());
  } else if (what == kind::ack) {
    sender_.on_ack(Position{in.varint()});
  } else if (what == kind::fetch) {
    sender_.on_fetch(in.rest());
  } else if (what == kind::mend) {
    sender_.on_mend(MendRequest::decode(in.rest()));
  } else if (what == kind::spare) {
    on_spare(MendRequest::decode(in.rest()), message.field(2));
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
  round_to_answer_ = std::max(round_to_answer_, in.varint());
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

void NativeSession::ask_for_spares(std::span<const MendRequest> requests) {
  if (awaits_spares()) return;
  for (const MendRequest& request : requests) append_message(replies_, {kind::mend, request.encode()});
  awaited_spares_ = requests.size();
}

void NativeSession::advance() {
  // Replies are small, but a peer that sends and never reads would pile them up.
  Decoder::require(replies_.size() < 4 * max_message_size, "the peer does not read");
  if (const auto acknowledged = sender_.acknowledged()) receiver_.note_acknowledged(*acknowledged);
  receiver_.advance();
}

void NativeSession::produce(std::string& out, size_t limit) {
  out += std::exchange(replies_, {});
  const bool starts_round = asked_round_ < node_.sync_round;
  if (starts_round || !pinged_at_ || node_.clock() - *pinged_at_ >= ping_interval) {
    pinged_at_ = node_.clock();
    asked_round_ = node_.sync_round;
    append_message(
        out,
        {kind::ping,
         Encoder().u64(node_.store.stamps().now().ticks).varint(starts_round ? asked_round_ : 0).bytes()});
  }
  if (const uint64_t round = std::exchange(round_to_answer_, 0)) {
    node_.store.catch_up();
    append_message(
        out, {kind::pong,
              Encoder().varint(round).varint(node_.store.read().ledger().last_position.number).bytes()});
  }
  sender_.produce(out, limit);
}

bool NativeSession::has_reached(const SyncGoal& goal) const {
  return answered_round_ >= goal.round && receiver_.reached() >= peer_position_ &&
         sender_.acknowledged() >= goal.position;
}

}  // namespace trlmdb::replication
