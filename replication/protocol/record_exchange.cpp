#include "replication/protocol/record_exchange.hpp"

namespace trlmdb::replication {
namespace {

constexpr size_t records_per_message_size = 4096;  // Each message is progress that lasts.

}  // namespace

void RecordExchange::begin(uint64_t peers_digest, Roster::From from, std::string& out) {
  from_ = from;
  is_settled_ = is_peer_level_ = peers_digest == digest_;
  if (is_settled_) return;
  Encoder ids;
  for (const uint64_t id : roster_.published()) {
    if (roster_.find_published(id) != nullptr) ids.u64(id);
  }
  append_message(out, {kind::have, ids.bytes()});
}

bool RecordExchange::on_message(const Message& message, std::string& out) {
  if (message.kind() == kind::records) {
    roster_.take(message.field(1), from_);
  } else if (message.kind() == kind::listed) {
    is_settled_ = true;
  } else if (message.kind() == kind::have) {
    Decoder::require(!std::exchange(is_peer_level_, true), "the peer lists its records twice");
    std::set<uint64_t> ids;
    for (Decoder in(message.field(1)); !in.done();) ids.insert(in.u64());
    send_from(0, ids, out);
    append_message(out, {kind::listed});
  } else {
    return false;
  }
  return true;
}

void RecordExchange::produce(std::string& out) {
  if (is_peer_level_) send_from(sent_, {}, out);
}

void RecordExchange::send_from(size_t index, const std::set<uint64_t>& except, std::string& out) {
  Encoder records;
  for (sent_ = roster_.published().size(); index < sent_; index++) {
    const Record* const record = roster_.find_published(roster_.published()[index]);
    if (record != nullptr && !except.contains(record->id)) records.string(record->bytes);
    if (records.bytes().size() >= records_per_message_size ||
        (index + 1 == sent_ && !records.bytes().empty())) {
      append_message(out, {kind::records, std::exchange(records, {}).bytes()});
    }
  }
}

}  // namespace trlmdb::replication
