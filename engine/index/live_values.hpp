#pragma once

#include "engine/content/values.hpp"

namespace trlmdb::values {

// The live value of a key.
std::optional<std::string_view> get(const Transaction& txn, std::string_view table, std::string_view key,
                                    std::string& scratch);

}  // namespace trlmdb::values
