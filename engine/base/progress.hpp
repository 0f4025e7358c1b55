#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

namespace trlmdb {

// Called often during long work. `total` is an estimate, or zero if there is none.
using Progress = std::function<void(std::string_view stage, uint64_t done, uint64_t total)>;

inline void no_progress(std::string_view /*stage*/, uint64_t /*done*/, uint64_t /*total*/) {}

}  // namespace trlmdb
