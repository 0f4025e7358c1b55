// Finding a moment, naming one, and going back to one.

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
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
class RestorePlan {
 public:
  RestorePlan(const Transaction& present, const Transaction& source, const Call& call)
      : present_(present), wanted_{source, call.moment(source)}, top_(call.path()) {
    require_history(source, top_);
    call.stamp("version") ? plan_one_version(call) : plan_a_moment();
  }

  json::object as_json() const {
    json::object counts;
    for (const auto& [change, count] : counts_) counts[change] = count;
    return {
        {"changes", changes_}, {"counts", std::move(counts)}, {"for_good", for_good_}, {"basis", basis()}};
  }
  std::string basis() const { return std::to_string(basis_); }
  const Path& top() const { return top_; }

  // Returns how many changes it has made.
  uint64_t carry_out(Writer& writer) const {
    uint64_t count = 0;
    if (!single_) {
      trlmdb::restore(
          writer, wanted_, top_, [&](const Difference&) { count++; }, no_progress, [](const Path&, Kind) {});
    } else if (!changes_.empty()) {
      writer.put_copy(top_, wanted_.txn, single_->after.value(), 0, !single_->before);
      count++;
    }
    return count;
  }

 private:
  // It may be from when the file had another name, and comes back under the present one.
  void plan_one_version(const Call& call) {
    const Operation version = version_in(wanted_.txn, call, "version");
    if (!version.stamp.is_put() || version.extensions.local)
      throw Error(EINVAL, "that version cannot be restored");
    const Entry entry =
        history::entry_of(wanted_.txn, version.path, history::find(wanted_.txn, version).value());
    Difference& difference =
        single_.emplace(Difference{top_, Kind::file, tree::find(present_, top_, Kind::file), entry, true});
    if (!spares_local_file(present_, difference) && is_a_difference(present_, wanted_.txn, difference))
      note(difference);
  }

  void plan_a_moment() {
    if (wanted_.moment == Moment{}) {
      const auto earlier = moment_before_last_change(wanted_.txn, top_);
      if (!earlier)
        throw Error(ENOENT, shown(top_) + " has no earlier state to go back to. Pick a time first");
      wanted_.moment = *earlier;
    }
    top_ = path_to_restore(wanted_.txn, wanted_, top_);
    const auto note_pruned = [&](const Path& path, Kind) {
      if (counts_["pruned"]++ < page_length)
        changes_.push_back(json::object{{"change", "pruned"}, {"path", shown(path)}});
    };
    preview_restore(present_, wanted_, top_, std::bind_front(&RestorePlan::note, this), no_progress,
                    note_pruned);
  }

  void note(const Difference& difference) {
    counts_[difference.moved_from ? "renamed" : change_name(difference)]++;
    const bool is_for_good = difference.before && difference.before->fleeting;
    if (is_for_good ? for_good_++ < page_length : changes_.size() < page_length) {
      json::object row = difference_as_json(difference);
      row.insert({{"for_good", is_for_good}, {"settles", lineage::in_conflict(present_, difference.path)}});
      changes_.push_back(std::move(row));
    }
    Encoder out;
    for (const auto& side : {difference.before, difference.after})
      out.raw(view(side.value_or(Entry{}).amended.bytes()));
    basis_ = checksum(
        out.string(difference.moved_from.value_or(Path{}).text()).raw(difference.path.text()).bytes(),
        basis_);
  }

  const Transaction& present_;
  TreeState wanted_;
  Path top_;
  std::optional<Difference> single_;
  json::array changes_;
  std::map<std::string_view, uint64_t> counts_;
  uint64_t for_good_ = 0;  // Files that keep no history, so that no undo brings back what they hold now.
  uint64_t basis_ = 0;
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
  return RestorePlan(txn, txn, call).as_json();
}

json::object restore(const Call& call) {
  call.store.catch_up();
  Writer writer = call.store.write();
  const Transaction source = call.store.read();
  const RestorePlan plan(writer, source, call);
  const Position before = writer.ledger().last_position;
  if (plan.basis() != call.field("basis"))
    throw Error(ESTALE, "something has changed since the preview, so nothing was restored. Look at it again");
  const uint64_t count = plan.carry_out(writer);
  writer.commit();
  return {{"path", shown(plan.top())}, {"changes", count}, {"undo", before.number}};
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
