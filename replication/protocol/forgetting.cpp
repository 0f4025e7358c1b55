#include "replication/protocol/forgetting.hpp"

#include "engine/index/forgotten.hpp"

namespace trlmdb::replication {

// A read-only member offers nothing that could be answered with a delete, and release 1 compares no trees.
void Forgetting::open() {
  const bool is_needy = partner_.protocol == 1 || !partner_.gives;
  if (!partner_.takes || forgotten::are_deletes_kept_for(store_.read(), partner_.name) == is_needy) return;
  while_there_is_room([&] {
    Writer writer = store_.write();
    is_needy ? forgotten::keep_deletes_for(writer, partner_.name, forgotten::Needy::until_removed)
             : forgotten::stop_keeping_deletes_for(writer, partner_.name);
    // It may be a backup from before something was forgotten, which only its whole log would show.
    if (is_needy && forgotten::horizon(writer).deletes != Instant{})
      arrivals::set_peer_marks(writer, partner_.name, {});
    writer.commit();
  });
}

void Forgetting::on_summary(std::string_view summary) {
  Decoder::require(partner_.gives, "the peer sends what was not asked for");
  while_there_is_room([&] {
    Writer writer = store_.write();
    if (forgotten::adopt(writer, summary, writer.time())) writer.commit();
  });
}

void Forgetting::produce(const Transaction& txn, const std::function<bool(Position)>& has_delivered,
                         std::string& out) {
  if (!partner_.takes) return;
  if (const uint64_t revision = forgotten::horizon(txn).revision; summary_.empty() && revision != revision_) {
    revision_ = revision;
    summary_ = forgotten::summary(txn);
    valid_at_ = txn.ledger().last_position;
  }
  if (!summary_.empty() && has_delivered(valid_at_))
    append_message(out, {kind::forgotten, std::exchange(summary_, {})});
}

}  // namespace trlmdb::replication
