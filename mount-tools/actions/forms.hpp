#pragma once

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <string>

#include "engine/upkeep/compare.hpp"

// How the commands and the page name things. Names go through printable(), in text and in JSON alike.
namespace trlmdb::tools {

namespace json = boost::json;

std::string shown(const Path& path);  // "." for the root.

// put, delete, mkdir, rmdir or attributes.
std::string_view op_name(const OperationId& op);
json::object version_as_json(const Operation& version);
json::object version_with_parents_as_json(const Operation& version);

// added, removed, changed or attributes.
std::string_view change_name(const Difference& difference);
json::object difference_as_json(const Difference& difference);

json::array snapshots_as_json(const Transaction& txn);

}  // namespace trlmdb::tools
