#pragma once

#include <set>

#include "engine/store/writer.hpp"
#include "mount-tools/actions/forms.hpp"

// What is in conflict, and settling it.
namespace trlmdb::tools {

using Conflicts = std::set<std::pair<Path, Kind>>;
Conflicts conflicts_within(const Transaction& txn, const Path& top);

// The winner first.
enum class Sides { newest_of_each_writer, all };
std::vector<Operation> sides_of(const Transaction& txn, const Path& path, Kind kind, Sides wanted);

json::object conflict_as_json(const std::vector<Operation>& sides);

// Keeps that version, or else the current one. Returns which.
Stamp keep_side(Writer& writer, const Path& path, Kind kind, const std::optional<Stamp>& version);

}  // namespace trlmdb::tools
