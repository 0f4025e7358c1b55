// Folders at any moment, and searching by name. Both come in pages, which also end when their time is up.
#include <algorithm>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"
#include "mount-tools/system/utc_time.hpp"
#include "mount-tools/web/api.hpp"

namespace trlmdb::tools::web {
namespace {

constexpr std::chrono::milliseconds time_for_a_page(400);

json::object row_for(const Path& path, Kind kind, std::string_view state) {
  return {{"path", shown(path)}, {"folder", kind == Kind::folder}, {"state", state}};
}

json::object live_row(const Transaction& txn, const Path& path, Kind kind, const Entry& entry,
                      bool is_present) {
  json::object row = row_for(path, kind, entry.local ? "local" : "live");
  if (!is_present && !tree::find(txn, path, kind)) row["state"] = "gone since";
  if (kind == Kind::folder) return row;
  if (is_present && lineage::in_conflict(txn, path)) row["state"] = "conflict";
  row.insert({{"version", entry.stamp.name()},
              {"time", utc_time(entry.stamp.time)},
              {"node", printable(entry.node)},
              {"size", entry.content.size}});
  return row;
}

// What was renamed is under its new name, and so is no loss to show.
std::optional<json::object> deleted_row(const Transaction& txn, const Path& path, Kind kind,
                                        const Moment& moment) {
  json::object row = row_for(path, kind, "deleted");
  if (const auto item = history::version_at(txn, path, kind, moment)) {
    const Operation removal = arrivals::operation_at(txn, item->position);
    if (renames::is_departure(removal)) return std::nullopt;
    row.insert({{"time", utc_time(removal.stamp.time)}, {"node", printable(removal.node)}});
    auto last_put = kind == Kind::file ? item : std::nullopt;
    while (last_put && !last_put->stamp.is_put())
      last_put = history::before(txn, path, kind, last_put->stamp);
    if (last_put) row["version"] = last_put->stamp.name();
    return row;
  }
  const auto marker = kind == Kind::folder ? history::marker_of(txn, path) : std::nullopt;
  const bool was_used = marker && marker->time <= moment.until.time && marker->position <= moment.arrived_by;
  return was_used ? std::optional(row) : std::nullopt;
}

void add_rows(const Transaction& txn, const Path& path, const Moment& moment, bool with_deleted,
              json::array& rows) {
  const bool is_present = moment == Moment{};
  for (const Kind kind : {Kind::folder, Kind::file}) {
    const history::Past past =
        is_present ? history::Past{tree::find(txn, path, kind)} : history::look(txn, path, kind, moment);
    if (past.entry) {
      rows.push_back(live_row(txn, path, kind, *past.entry, is_present));
    } else if (past.pruned) {
      const bool has_been =
          history::before(txn, path, kind) || (kind == Kind::folder && history::marker_of(txn, path));
      if (has_been) rows.push_back(row_for(path, kind, "pruned"));
    } else if (const auto row = with_deleted ? deleted_row(txn, path, kind, moment) : std::nullopt) {
      rows.push_back(*row);
    }
  }
}

void add_rows_or_damage(const Transaction& txn, const Path& path, const Moment& moment, bool with_deleted,
                        json::array& rows) {
  if (!is_sound([&] { add_rows(txn, path, moment, with_deleted, rows); }))
    rows.push_back(row_for(path, Kind::file, "damaged"));
}

// Local files have no history, and the live tree passes over deleted names at no cost.
std::optional<std::string> name_after(const Transaction& txn, const Path& top, const std::string& after,
                                      bool with_history) {
  std::optional<std::string> first = with_history ? history::next_name(txn, top, after) : std::nullopt;
  for (const Kind kind : {Kind::folder, Kind::file}) {
    tree::list(txn, top, kind, after, [&](std::string_view name, std::string_view) {
      if (!first || name < *first) first = name;
      return false;
    });
  }
  return first;
}

}  // namespace

json::object folder(const Call& call) {
  const auto deadline = std::chrono::steady_clock::now() + time_for_a_page;
  const Transaction txn = call.store.read();
  const Path top = call.path();
  const Moment moment = call.moment(txn);
  const bool with_deleted = call.field("deleted") != "no";
  const bool exists = tree::find(txn, top, Kind::folder).has_value();
  if (!exists && !history::before(txn, top, Kind::folder) && !history::marker_of(txn, top))
    throw Error(ENOENT, "there is no folder " + shown(top) + ", now or in history");
  json::array rows;
  json::value next;
  std::string after = call.bytes("after");
  while (const auto name = name_after(txn, top, after, with_deleted || moment != Moment{})) {
    if (rows.size() >= page_length || (!after.empty() && std::chrono::steady_clock::now() > deadline)) {
      next = printable(after);
      break;
    }
    add_rows_or_damage(txn, top.child(*name), moment, with_deleted, rows);
    after = *name;
  }
  return {{"rows", std::move(rows)}, {"next", next}, {"exists", exists}};
}

json::object search(const Call& call) {
  const auto deadline = std::chrono::steady_clock::now() + time_for_a_page;
  const Transaction txn = call.store.read();
  const Moment moment = call.moment(txn);
  const std::string wanted = lower_case(call.field("q"));
  const bool in_whole_path = wanted.find('/') != std::string::npos;
  json::array rows;
  Path after = call.path("after");
  while (const auto path = history::next_path(txn, {}, after)) {
    if (rows.size() >= page_length || std::chrono::steady_clock::now() > deadline)
      return {{"rows", std::move(rows)}, {"next", shown(after)}};
    if (lower_case(printable(in_whole_path ? path->text() : path->name())).find(wanted) != std::string::npos)
      add_rows_or_damage(txn, *path, moment, true, rows);
    after = *path;
  }
  return {{"rows", std::move(rows)}, {"next", nullptr}};
}

}  // namespace trlmdb::tools::web
