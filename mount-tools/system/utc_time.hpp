#pragma once

#include <string>

#include "engine/model/stamp.hpp"

namespace trlmdb::tools {

std::string utc_time(Instant time);  // ISO 8601, for JSON.

}  // namespace trlmdb::tools
