#pragma once

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <string>
#include <vector>

#include "replication/node/peer_status.hpp"

// One report, in three forms. Its JSON fields are listed in docs/commands.md, and must stay.
namespace trlmdb::tools {

namespace json = boost::json;

// Has `peers`, the other `members`, and `cluster`. A daemon of release 1 gives only the first.
json::object cluster_as_json(const replication::ClusterStatus& status);
json::array members_in(const json::object& cluster);  // The peers among them, and the bucket.
bool is_bucket(const json::value& peer);
json::array problems_in(const json::object& cluster);

json::object status_as_json(const Store& store, const json::object& cluster);

std::string status_as_text(const json::object& status);
std::string peer_as_text(const json::object& peer);
std::string status_as_metrics(const json::object& status);

}  // namespace trlmdb::tools
