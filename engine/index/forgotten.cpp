#include "engine/index/forgotten.hpp"

#include "engine/index/directives.hpp"

namespace trlmdb::forgotten {
namespace {

constexpr std::string_view horizon_of_deletes_row = "forgotten";
constexpr uint64_t max_writers = 100'000;  // What further ones delete is never forgotten.

struct Knowledge {
  Instant seen;
  Instant in_force;
};

Knowledge knowledge_of(const Transaction& txn, WriterId writer) {
  Knowledge knowledge;
  const auto row = txn.row(Table::writers, view(big_endian(static_cast<uint64_t>(writer))));
  // Knowing less is safe.
  if (row)
    is_sound([&] {
      Decoder in(verified(*row));
      knowledge = {{in.u64()}, {in.u64()}};
    });
  return knowledge;
}

bool raise_knowledge(Transaction& txn, WriterId writer, const Knowledge& least) {
  const Knowledge old = knowledge_of(txn, writer);
  if (old.seen >= least.seen && old.in_force >= least.in_force) return false;
  if (old.seen == Instant{} && txn.row_count(Table::writers) >= max_writers) return false;
  txn.set_row(Table::writers, view(big_endian(static_cast<uint64_t>(writer))),
              with_checksum(Encoder()
                                .u64(std::max(old.seen, least.seen).ticks)
                                .u64(std::max(old.in_force, least.in_force).ticks)
                                .take()));
  return true;
}

std::vector<WriterId> all_writers(const Transaction& txn) {
  std::vector<WriterId> writers;
  RowCursor rows = txn.rows(Table::writers);
  for (auto row = rows.at_or_after({}); row; row = rows.next())
    writers.push_back(WriterId{Decoder(row->key).u64()});
  return writers;
}

void save_horizon(Transaction& txn, const Horizon& horizon) {
  Encoder out;
  out.u64(horizon.deletes.ticks)
      .u64(horizon.own_deletes.ticks)
      .u64(horizon.repaired.ticks)
      .varint(horizon.revision + 1);
  txn.set_row(Table::meta, horizon_of_deletes_row, with_checksum(out.take()));
}

Directive need_of(const Transaction& txn, std::string_view peer, Needy needy) {
  const Directive none{Directive::Kind::keep_deletes, static_cast<char>(needy) + std::string(peer), 0};
  return directives::find(txn, none.key()).value_or(none);
}

void toggle(Transaction& txn, Directive directive) {
  directive.generation++;
  directives::merge(txn, directive);
}

}  // namespace

Instant seen_until(const Transaction& txn, WriterId writer) {
  return knowledge_of(txn, writer).seen;
}

void raise_seen(Transaction& txn, WriterId writer, Instant time) {
  raise_knowledge(txn, writer, {time, {}});
}

Horizon horizon(const Transaction& txn) {
  Horizon found;
  if (const auto row = txn.row(Table::meta, horizon_of_deletes_row))
    is_sound([&] {
      Decoder in(verified(*row));
      found = {{in.u64()}, {in.u64()}, {in.u64()}, in.varint()};
    });
  return found;
}

void advance(Transaction& txn, Instant time) {
  Horizon advanced = horizon(txn);
  advanced.deletes = std::max(advanced.deletes, time);
  advanced.own_deletes = std::max(advanced.own_deletes, time);
  for (const WriterId writer : all_writers(txn))
    raise_knowledge(txn, writer, {{}, std::min(time, seen_until(txn, writer))});
  save_horizon(txn, advanced);
}

void note_repair(Transaction& txn, Instant now) {
  Horizon repaired = horizon(txn);
  repaired.repaired = now;
  save_horizon(txn, repaired);
}

bool covers(const Transaction& txn, const OperationId& id) {
  const Instant in_force = knowledge_of(txn, id.writer).in_force;
  return !id.bare && id.stamp.time <= in_force && id.stamp.time > horizon(txn).repaired;
}

std::string summary(const Transaction& txn) {
  const Horizon now = horizon(txn);
  if (now.deletes == Instant{} || now.repaired != Instant{}) return {};
  Encoder out;
  out.u64(now.deletes.ticks);
  for (const WriterId writer : all_writers(txn))
    out.u64(static_cast<uint64_t>(writer)).u64(knowledge_of(txn, writer).in_force.ticks);
  return out.take();
}

// A time that is still to come here would condemn writes that nobody has made yet.
bool adopt(Transaction& txn, std::string_view summary, Instant now) {
  Decoder in(summary);
  Horizon adopted = horizon(txn);
  const Instant deletes = std::min(Instant{in.u64()}, now);
  bool is_news = deletes > adopted.deletes;
  adopted.deletes = std::max(adopted.deletes, deletes);
  while (!in.done()) {
    const WriterId writer{in.u64()};
    const Instant time = std::min(Instant{in.u64()}, deletes);
    is_news |= raise_knowledge(txn, writer, {time, time});
  }
  if (is_news) save_horizon(txn, adopted);
  return is_news;
}

void keep_deletes_for(Transaction& txn, std::string_view peer, Needy needy) {
  if (const Directive need = need_of(txn, peer, needy); !need.is_in_force()) toggle(txn, need);
}

void stop_keeping_deletes_for(Transaction& txn, std::string_view peer) {
  if (are_deletes_kept_for(txn, peer)) toggle(txn, need_of(txn, peer, Needy::until_removed));
}

bool are_deletes_kept_for(const Transaction& txn, std::string_view peer) {
  return need_of(txn, peer, Needy::until_removed).is_in_force();
}

std::vector<std::string> needy_peers(const Transaction& txn) {
  std::vector<std::string> peers;
  const auto note = [&](const Directive& need) {
    if (need.is_in_force() && !need.body.empty()) peers.push_back(need.body.substr(1));
  };
  directives::for_each(txn, note, Directive::Kind::keep_deletes);
  return peers;
}

}  // namespace trlmdb::forgotten
