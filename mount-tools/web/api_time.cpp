// Finding a moment, naming one, and going back to one.

#include "engine/base/text.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/upkeep/restore.hpp"
#include "mount-tools/actions/versions.hpp"
#include "mount-tools/system/utc_time.hpp"
#include "mount-tools/web/api.hpp"

namespace trlmdb::tools::web {
namespace {

constexpr uint64_t bar_count = 96;
constexpr uint64_t max_counted_in_a_bar = 1000;
constexpr int64_t least_span_ms = 60'000;
constexpr int64_t longest_pause_in_a_burst_ms = 1000;

Instant time_of(const Row& row) {
  return Stamp::decode(row.key).time;
}

// The page shows a plan, and sends back its `basis`. That differs as soon as the plan would.
struct RestorePlan {
  RestorePlan(const Transaction& present, const Transaction& txn, const Call& call)
      : wanted{txn, call.moment(txn)} {
    require_history(txn, call.path());
    if (wanted.moment == Moment{}) {
      const auto earlier = moment_before_last_change(txn, call.path());
      if (!earlier)
        throw Error(ENOENT, shown(call.path()) + " has no earlier state to go back to. Pick a time first");
      wanted.moment = *earlier;
    }
    top = path_to_restore(txn, wanted, call.path());
    const auto note = [&](const Difference& difference) {
      counts[difference.moved_from ? "renamed" : change_name(difference)]++;
      if (changes.size() < page_length) changes.push_back(difference_as_json(difference));
      Encoder out;
      for (const auto& side : {difference.before, difference.after})
        out.raw(view(side.value_or(Entry{}).amended.bytes()));
      basis = checksum(out.raw(difference.path.text()).bytes(), basis);
    };
    preview_restore(present, wanted, top, note, no_progress, [&](const Path& path, Kind) {
      if (counts["pruned"]++ < page_length)
        changes.push_back(json::object{{"change", "pruned"}, {"path", shown(path)}});
    });
  }

  TreeState wanted;
  Path top;
  json::array changes;
  std::map<std::string_view, uint64_t> counts;
  uint64_t basis = 0;
};

}  // namespace

// Saves and deletes in the whole store, by their stamps.
json::object activity(const Call& call) {
  const Transaction txn = call.store.read();
  RowCursor rows = txn.rows(Table::time_to_key);
  const Instant now = Instant::now();
  const auto oldest = rows.at_or_after({});
  const int64_t age_ms = oldest ? now.ms() - time_of(*oldest).ms() : 0;
  const int64_t wanted_ms =
      call.field("span").empty() ? age_ms + age_ms / 20 : parse_duration(call.field("span")).count();
  const Instant start = now.plus_ms(-std::max(wanted_ms, least_span_ms));
  const uint64_t width = (now.ticks - start.ticks) / bar_count + 1;
  json::array bars;
  for (uint64_t bar = 0; bar < bar_count; bar++) {
    const Stamp first{{start.ticks + bar * width}};
    uint64_t saves = 0;
    uint64_t deletes = 0;
    for (auto row = rows.at_or_after(view(first.bytes()));
         row && time_of(*row).ticks < first.time.ticks + width && saves + deletes < max_counted_in_a_bar;
         row = rows.next())
      (Stamp::decode(row->key).is_put() ? saves : deletes)++;
    bars.push_back(json::object{{"saves", saves}, {"deletes", deletes}});
  }
  return {{"start", start.ms()}, {"end", now.ms()}, {"bars", std::move(bars)}};
}

// To the end of the previous or the next burst of changes. Null stands for the present.
json::object step(const Call& call) {
  const Transaction txn = call.store.read();
  Moment moment = call.moment(txn);
  if (moment.is_snapshot) moment = Moment::at(snapshots::find(txn, call.bytes("at")).value().created);
  const bool is_back = call.field("direction") == "earlier";
  RowCursor rows = txn.rows(Table::time_to_key);
  const auto place = moment.until.bytes();
  auto row = is_back ? rows.before(view(place)) : rows.after(view(place));
  if (!row) return {{"at", is_back ? json::value(call.field("at")) : json::value()}};
  Instant edge = time_of(*row);
  for (; row && std::abs(time_of(*row).ms() - edge.ms()) <= longest_pause_in_a_burst_ms;
       row = is_back ? rows.previous() : rows.next())
    edge = time_of(*row);
  if (is_back) return {{"at", utc_time(row ? time_of(*row) : edge.plus_ms(-1))}};
  return {{"at", row ? json::value(utc_time(edge)) : json::value()}};
}

json::object restore_preview(const Call& call) {
  const Transaction txn = call.store.read();
  RestorePlan plan(txn, txn, call);
  json::object counts;
  for (const auto& [change, count] : plan.counts) counts[change] = count;
  return {{"changes", std::move(plan.changes)},
          {"counts", std::move(counts)},
          {"basis", std::to_string(plan.basis)}};
}

json::object restore(const Call& call) {
  call.store.catch_up();
  Writer writer = call.store.write();
  const Transaction source = call.store.read();
  const RestorePlan plan(writer, source, call);
  const Position before = writer.ledger().last_position;
  if (std::to_string(plan.basis) != call.field("basis"))
    throw Error(ESTALE, "something has changed since the preview, so nothing was restored. Look at it again");
  uint64_t count = 0;
  trlmdb::restore(
      writer, plan.wanted, plan.top, [&](const Difference&) { count++; }, no_progress,
      [](const Path&, Kind) {});
  writer.commit();
  return {{"path", shown(plan.top)}, {"changes", count}, {"undo", before.number}};
}

json::object create_snapshot(const Call& call) {
  Writer writer = call.store.write();
  snapshots::create(writer, call.field("name"), Instant::now());
  writer.commit();
  return {};
}

json::object delete_snapshot(const Call& call) {
  call.store.make_room([&](Writer& writer) { snapshots::erase(writer, call.bytes("name")); });
  return {};
}

}  // namespace trlmdb::tools::web
