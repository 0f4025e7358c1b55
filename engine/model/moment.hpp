#pragma once

#include <optional>
#include <string_view>

#include "engine/model/position.hpp"
#include "engine/model/stamp.hpp"

namespace trlmdb {

// A cut through history: by stamp for a time, by arrival for a snapshot. The default is the present.
struct Moment {
  Stamp until{Instant{UINT64_MAX}, UINT32_MAX, UINT64_MAX};
  Position arrived_by{UINT64_MAX};
  bool is_snapshot = false;  // Pruning spares all that it shows.

  static Moment at(Instant time) { return {.until = {time, UINT32_MAX, UINT64_MAX}}; }
  static Moment at(FileTime time);  // All of that nanosecond, so a version's mtime includes the version.

  bool operator==(const Moment&) const = default;
};

// Reads every form of WHEN but a snapshot's name.
std::optional<Moment> parse_time(std::string_view when, Instant now);

}  // namespace trlmdb
