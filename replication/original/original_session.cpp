#include "replication/original/original_session.hpp"

#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/original.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr size_t max_unacknowledged = 2048;
constexpr size_t max_received_size = size_t{8} << 20;

// The original cannot be asked what it holds. It looks for new writes once a second by default,
// so this much silence is the best sign there is that it has none.
constexpr Uptime quiet_time = 1500ms;

}  // namespace

OriginalSession::OriginalSession(NodeContext& node, std::string peer)
    : node_(node), peer_(std::move(peer)), heard_at_(node.clock()) {
  if (original::is_peer(node.store.read(), peer_)) return;
  Writer writer = node.store.write();
  original::add_peer(writer, peer_);
  writer.commit();
}

void OriginalSession::on_message(const Message& message) {
  if (message.kind() != kind::time) return;
  const std::string_view flags = message.field(1);
  const Stamp stamp = Stamp::decode(message.field(2));
  Decoder::require(flags == "tf" || flags == "tt" || flags == "ft" || flags == "ff",
                   "a time message has unknown flags");
  if (flags == "ff") return;
  if (flags == "tf") {
    if (message.fields.size() > 3) {
      const std::string_view value = stamp.is_put() ? message.field(4) : "";
      received_.push_back(
          {Operation::from_original(stamp, Key::from_extended(message.field(3)), value), std::string(value)});
      received_size_ += value.size() + message.field(3).size();
    }
    to_acknowledge_.push_back(stamp);
  }
  // "ft" says that it cannot store the operation, and sending it again would not help.
  settled_.push_back(stamp);
  received_size_ += sizeof(Received);
  if (received_size_ >= max_received_size) advance();
}

void OriginalSession::advance() {
  if (settled_.empty()) return;
  Decoder::require(replies_.size() < 8 * max_message_size, "the peer does not read");
  // It sends each batch backwards. In stamp order, what it has of a transaction stays together.
  std::ranges::sort(received_, {}, [](const Received& received) { return received.op.stamp; });
  Writer writer = node_.store.write();
  Stamp previous;
  for (const auto& [op, value] : received_) {
    if (op.stamp.time != previous.time || op.stamp.environment != previous.environment) {
      writer.start_transaction();
    }
    previous = op.stamp;
    writer.apply(op, value);
  }
  for (const Stamp& stamp : settled_) {
    original::clear_debt(writer, peer_, stamp);
    if (unacknowledged_.erase(stamp) > 0) drained_at_.reset();
  }
  writer.commit();
  for (const Stamp& stamp : to_acknowledge_) {
    append_message(replies_, {kind::time, "tt", view(stamp.bytes())});
  }
  received_.clear();
  settled_.clear();
  to_acknowledge_.clear();
  received_size_ = 0;
}

void OriginalSession::produce(std::string& out, size_t limit) {
  out += std::exchange(replies_, {});
  {
    const Transaction txn = node_.store.read();
    if (drained_at_ == txn.ledger().last_position || unacknowledged_.size() > max_unacknowledged / 2) return;
    const std::vector<original::Owed> debts = original::owed(txn, peer_, {}, max_unacknowledged);
    for (const auto& [stamp, debt] : debts) {
      if (out.size() >= limit) break;
      if (unacknowledged_.contains(stamp)) continue;
      if (debt == original::Debt::send_acknowledgement) {
        append_message(out, {kind::time, "tt", view(stamp.bytes())});
      } else if (send_operation(txn, stamp, out)) {
        unacknowledged_.insert(stamp);
        continue;
      }
      settled_.push_back(stamp);
    }
    if (out.size() < limit && settled_.empty()) drained_at_ = txn.ledger().last_position;
  }
  advance();
}

bool OriginalSession::send_operation(const Transaction& txn, const Stamp& stamp, std::string& out) {
  const auto key = txn.row(Table::time_to_key, view(stamp.bytes()));
  const auto item =
      key ? history::find_version(txn, Path::of(Key::from_extended(*key)), Kind::file, stamp) : std::nullopt;
  if (!key || !item) return false;
  const Operation op = arrivals::operation_at(txn, item->position);
  if (!op.fits_original()) return false;
  if (stamp.is_put()) {
    std::string scratch;
    append_message(
        out, {kind::time, "tf", view(stamp.bytes()), *key, values::load(txn, stamp, op.content, scratch)});
  } else {
    append_message(out, {kind::time, "tf", view(stamp.bytes()), *key});
  }
  return true;
}

bool OriginalSession::has_reached(const SyncGoal& goal) const {
  return node_.clock() - std::max(heard_at_, goal.asked_at) >= quiet_time &&
         original::owed(node_.store.read(), peer_, {}, 1).empty();
}

}  // namespace trlmdb::replication
