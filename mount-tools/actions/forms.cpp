#include "mount-tools/actions/forms.hpp"

#include "engine/base/printable.hpp"
#include "engine/index/snapshots.hpp"
#include "mount-tools/system/utc_time.hpp"

namespace trlmdb::tools {

std::string shown(const Path& path) {
  return path.is_root() ? "." : printable(path.text());
}

std::string_view op_name(const OperationId& op) {
  if (!op.is_version()) return "attributes";
  if (op.kind == Kind::folder) return op.action == Action::put ? "mkdir" : "rmdir";
  return op.action == Action::put ? "put" : "delete";
}

json::object version_as_json(const Operation& version) {
  return {{"op", op_name(version)},
          {"path", shown(version.path)},
          {"version", (version.is_version() ? version.stamp : version.target).name()},
          {"node", printable(version.node)},
          {"time", utc_time(version.stamp.time)},
          {"size", version.content.size}};
}

json::object version_with_parents_as_json(const Operation& version) {
  json::object line = version_as_json(version);
  json::array& parents = line["parents"].emplace_array();
  for (const Stamp& parent : version.parents) parents.emplace_back(parent.name());
  line["merged"] = version.extensions.merged;
  return line;
}

std::string_view change_name(const Difference& difference) {
  if (!difference.before) return "added";
  if (!difference.after) return "removed";
  return difference.content_differs ? "changed" : "attributes";
}

json::object difference_as_json(const Difference& difference) {
  const auto version = [](const std::optional<Entry>& side) {
    return side && !side->implicit ? json::value(side->stamp.name()) : json::value();
  };
  json::object line{{"change", change_name(difference)},
                    {"path", shown(difference.path)},
                    {"type", difference.kind == Kind::folder ? "folder" : "file"},
                    {"before", version(difference.before)},
                    {"after", version(difference.after)}};
  if (difference.moved_from) line["renamed_from"] = shown(*difference.moved_from);
  return line;
}

json::array snapshots_as_json(const Transaction& txn) {
  json::array all;
  for (const Snapshot& snapshot : snapshots::list(txn))
    all.push_back(json::object{{"name", printable(snapshot.name)},
                               {"time", utc_time(snapshot.created)},
                               {"cursor", snapshot.position.number}});
  return all;
}

}  // namespace trlmdb::tools
