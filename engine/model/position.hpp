#pragma once

#include <compare>
#include <cstdint>

namespace trlmdb {

// A place in this node's arrival log. The first operation is at 1.
struct Position {
  uint64_t number = 0;

  Position next() const { return {number + 1}; }
  auto operator<=>(const Position&) const = default;
};

}  // namespace trlmdb
