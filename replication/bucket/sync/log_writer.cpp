#include "replication/bucket/sync/log_writer.hpp"

#include <fmt/core.h>

#include "engine/base/printable.hpp"
#include "engine/index/directives.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "replication/bucket/sync/catalog.hpp"
#include "replication/bucket/sync/losses.hpp"
#include "replication/bucket/sync/pack_writer.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr Uptime length_of_a_round = std::chrono::seconds(3);
constexpr OfferTerms everything{Origin{UINT64_MAX - 1}, uint64_t{2} << 20};

[[noreturn]] void refuse_to_send(const Operation& op) {
  throw Error(
      EBADMSG,
      fmt::format(
          "cannot upload {}, which is damaged here. Run `trlmdb check --repair`; if there is no sound copy, "
          "replace or remove the file and prune it",
          printable(op.path.text())));
}

std::string encode_operation(const Transaction& txn, Operation op, bool is_replaced, Ancestors ancestors) {
  Delivery delivery{0, std::move(op), {}};
  std::string scratch;
  if (!complete_for_peer(txn, delivery, scratch, ancestors)) refuse_to_send(delivery.op);
  Encoder out;
  delivery.encode(out.byte(is_replaced ? 1 : 0));
  return encode_item(Item::operation, out.bytes());
}

// The delete that a put has lost to, if the bucket gets that first. A node that has forgotten it passes it
// over, and would take the put for the live version.
std::optional<Operation> earlier_delete_over(const Transaction& txn, const Operation& loser,
                                             Position position) {
  const auto newest = history::before(txn, loser.path, loser.kind);
  if (loser.action != Action::put || !newest || newest->stamp.is_put()) return std::nullopt;
  if (newest->position > position && !catalog::is_covered(txn, newest->position)) return std::nullopt;
  return arrivals::operation_at(txn, newest->position);
}

}  // namespace

// A segment in the making.
struct LogWriter::Draft {
  catalog::Standing standing;
  ItemWriter log;
  PackWriter packs;
  Place place;
  uint64_t unit = 0;
  std::optional<uint64_t> open_unit{};
  std::vector<uint64_t> directives{};
  std::vector<Operation> incomplete{};
  Round round{};
};

void LogWriter::add_directives(Draft& draft) const {
  std::string items;
  {
    const Transaction txn = context_.store.read();
    if (std::exchange(draft.standing.directives_sum, directives::sum(txn)) == directives::sum(txn)) return;
    directives::for_each(txn, [&](const Directive& directive) {
      if (catalog::has_directive(txn, directive.id())) return;
      items += encode_item(Item::directive, directive.encode());
      draft.directives.push_back(directive.id());
    });
  }
  draft.log.add(items);
}

// Says whether the log goes on, and may be sent.
bool LogWriter::add_offer(Draft& draft) {
  std::string items;
  std::vector<std::pair<Operation, Locks::Pin>> large;
  bool goes_on = true;
  {
    const Transaction txn = context_.store.read();
    const PreparedOffer prepared = offer_log(txn, draft.place, draft.unit, everything);
    draft.place = prepared.offer.end;
    draft.unit = prepared.unit;
    goes_on = draft.place.bookmark.position < txn.ledger().last_position;
    for (size_t i = 0; i < prepared.positions.size(); i++) {
      if (catalog::is_covered(txn, prepared.positions[i])) continue;
      const Offer::Item& item = prepared.offer.items[i];
      const Operation op = arrivals::operation_at(txn, prepared.positions[i]);
      if (exclusions_.covers(txn, op)) continue;
      if (draft.open_unit != item.unit) {
        if (courtesy_.should_wait(txn, prepared.positions[i], op)) {
          draft.place = {{Position{prepared.positions[i].number - 1}}};
          draft.round.end = Round::End::left_to_another;
          goes_on = false;
          break;
        }
        if (std::exchange(draft.open_unit, item.unit)) items += encode_item(Item::unit_end, {});
      }
      const auto ancestors =
          exclusions_.has_dooms_at(txn, op.path) ? Ancestors::may_be_left_out : Ancestors::were_sent;
      items += encode_operation(txn, op, item.is_replaced, ancestors);
      if (const auto winner =
              item.is_replaced ? earlier_delete_over(txn, op, prepared.positions[i]) : std::nullopt)
        items += encode_operation(txn, *winner, false, ancestors);
      if (op.content.has_blocks()) large.emplace_back(op, context_.store.locks().pin(op.stamp, op.content));
    }
    // It is valid for those who hold all that this node does.
    const std::string summary =
        draft.place.bookmark.position == txn.ledger().last_position ? forgotten::summary(txn) : "";
    if (!summary.empty() && std::exchange(draft.standing.summary_sum, checksum(summary)) != checksum(summary))
      items += encode_item(Item::forgotten, summary);
  }
  for (const auto& version : large) {
    bool is_whole = false;
    if (!is_sound([&] { is_whole = draft.packs.add_tree(version.first.content.root.value()); }))
      refuse_to_send(version.first);
    if (!is_whole) draft.incomplete.push_back(version.first);
  }
  draft.log.add(items);
  return goes_on;
}

LogWriter::Round LogWriter::write(uint64_t generation, Extent extent) {
  const Uptime start = context_.clock();
  const catalog::Standing before = catalog::standing(context_.store.read());
  const Position uploaded = arrivals::uploaded_until(context_.store.read()).value();
  // Other nodes that have the same content see from these that it is on its way.
  auto announce_if_due = [&, announced_at = start]() mutable {
    if (extent == Extent::whole_log || context_.clock() - announced_at < length_of_a_round) return;
    write_empty(generation);
    announced_at = context_.clock();
    on_progress_();
  };
  Draft draft{before, {context_, before.epoch}, {context_, before.epoch, announce_if_due}, {{uploaded}}};
  add_directives(draft);
  while (add_offer(draft)) {
    const bool is_enough =
        draft.log.size() >= usual_object_size / 2 || context_.clock() - start >= length_of_a_round;
    if (extent == Extent::whole_log || draft.place.inside_unit || !is_enough) continue;
    draft.round.end = Round::End::cut_short;
    break;
  }
  draft.packs.finish();

  const auto absentee = courtesy_.take_absentee();
  const auto record = [&](Writer& writer) {
    catalog::cover_until(writer, draft.place.bookmark.position);
    for (const uint64_t id : draft.directives) catalog::add_directive(writer, id);
    for (const Operation& version : draft.incomplete) losses::note(writer, version);
    if (absentee) catalog::erase_writer(writer, *absentee);
    catalog::change(writer, [&](catalog::Standing& now) {
      now.directives_sum = draft.standing.directives_sum;
      now.summary_sum = draft.standing.summary_sum;
    });
  };
  draft.round.has_written = draft.log.size() > 0 || extent == Extent::whole_log;
  if (draft.round.has_written) {
    publish(generation, {.is_pruned_log = extent == Extent::whole_log}, &draft.log, record);
  } else if (draft.place.bookmark.position != uploaded || draft.standing != before) {
    context_.commit(record);
  }
  return draft.round;
}

void LogWriter::publish(uint64_t generation, Segment segment, ItemWriter* log,
                        const std::function<void(Writer&)>& record) const {
  const catalog::Standing now = catalog::standing(context_.store.read());
  segment.node = context_.store.node_name(context_.store.read());
  segment.parents.assign(now.tips.begin(), now.tips.end());
  ItemWriter index(context_, now.epoch);
  for (auto row = catalog::unannounced_from(context_.store.read(), 0); row;) {
    index.add(row->second);
    row = catalog::unannounced_from(context_.store.read(), row->first + 1);
  }
  index.finish_into(segment);
  if (log != nullptr) log->finish_into(segment);
  const SegmentId id{now.epoch, std::max(generation, now.greatest_generation()) + 1, context_.random()};
  const uint64_t size = context_.vault.write(id.name(), segment.encode());
  context_.commit([&](Writer& writer) {
    catalog::add_segment(writer, id, size, segment);
    catalog::clear_unannounced(writer);
    catalog::change(writer, [](catalog::Standing& standing) { standing.has_written = true; });
    if (record) record(writer);
  });
}

LogWriter::Round LogWriter::write_some(uint64_t generation) {
  return write(generation, Extent::some);
}

void LogWriter::write_pruned_log() {
  write(0, Extent::whole_log);
}

void LogWriter::write_content(const std::vector<BlockRef>& roots, uint64_t generation) {
  PackWriter packs(context_, catalog::standing(context_.store.read()).epoch, [] {});
  for (const BlockRef& root : roots) packs.add_tree(root);
  packs.finish();
  write_empty(generation);
}

void LogWriter::write_empty(uint64_t generation) {
  publish(generation, {}, nullptr, {});
}

}  // namespace trlmdb::replication::bucket
