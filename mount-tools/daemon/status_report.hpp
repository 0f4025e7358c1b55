#pragma once

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <string>
#include <vector>

#include "replication/node/replicator.hpp"

// One report, in three forms. Its JSON fields are listed in docs/commands.md, and must stay.
namespace trlmdb::tools {

namespace json = boost::json;

json::array peers_as_json(const std::vector<replication::PeerStatus>& peers);
json::object status_as_json(const Store& store, json::array peers);

std::string status_as_text(const json::object& status);
std::string peer_as_text(const json::object& peer);
std::string status_as_metrics(const json::object& status);

}  // namespace trlmdb::tools
