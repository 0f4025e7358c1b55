#include "mount-tools/web/api.hpp"

#include "engine/base/text.hpp"
#include "engine/index/snapshots.hpp"
#include "mount-tools/actions/space.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "mount-tools/daemon/status_report.hpp"

namespace trlmdb::tools::web {

std::string Call::field(const std::string& name) const {
  const auto found = fields.find(name);
  return found != fields.end() ? found->second : "";
}

std::string Call::bytes(const std::string& name) const {
  return from_printable(field(name));
}

Path Call::path(const std::string& name) const {
  return field(name) == "." ? Path{} : Path::parse(bytes(name));
}

std::optional<Stamp> Call::stamp(const std::string& name) const {
  const auto parsed = Stamp::parse(field(name));
  if (!parsed && !field(name).empty())
    throw Error(EINVAL, "'" + printable(field(name)) + "' is not a version's name");
  return parsed;
}

Moment Call::moment(const Transaction& txn) const {
  if (field("cursor").empty())
    return field("at").empty() ? Moment{} : parse_moment(txn, bytes("at"), Instant::now());
  const auto position = parse_number(field("cursor"));
  if (!position) throw Error(EINVAL, "a cursor is a number");
  return {.arrived_by = {*position}};
}

// The page asks for it often, and for the rest when it has changed.
json::object pulse(const Call& call) {
  const Transaction txn = call.store.read();
  return {{"store", printable(call.target.mount ? call.target.mount->mount_point : call.target.store)},
          {"node", printable(call.store.node_name(txn))},
          {"read_only", call.is_read_only || txn.row(Table::meta, read_only_member_row)},
          {"cursor", txn.ledger().last_position.number},
          {"versions", txn.ledger().versions},
          {"conflicts", txn.row_count(Table::conflicts)},
          {"snapshots", snapshots_as_json(txn)}};
}

json::object cluster(const Call& call) {
  const json::object report = query_cluster(call.store);
  json::object status = status_as_json(call.store, report);
  status["peers"] = members_in(report);
  status["is_running"] = ControlClient::connect(call.target.store).has_value();
  return status;
}

json::object space(const Call& call) {
  const SpaceReport report(call.store.read(), call.path(), page_length);
  json::array lines;
  for (const SpaceReport::Line& line : report.lines) lines.push_back(line.as_json());
  return {{"lines", std::move(lines)},
          {"names", report.names},
          {"live", report.total.live.stored},
          {"history", report.total.history.stored},
          {"status", status_as_json(call.store, cluster_as_json({}))}};
}

}  // namespace trlmdb::tools::web
