#pragma once

#include "engine/reconcile/side.hpp"

// Merging two edits of a text line by line.
namespace trlmdb::reconcile {

inline constexpr size_t max_merged_size = size_t{8} << 20;

// Empty if the edits overlap. It must depend on its arguments alone.
using LineMerger = std::optional<std::string> (*)(std::string_view base, std::string_view earlier,
                                                  std::string_view later);

// The library has none of its own. A process without one leaves a conflict, for its peers to merge.
void set_line_merger(LineMerger merger);

struct LineMerge {
  std::optional<Side> side{};  // `later` with the merged text as its value, of any size.
  std::string_view refusal{};
};
LineMerge merge_lines(const Transaction& txn, const Path& path, const Side& later, const Side& earlier);

}  // namespace trlmdb::reconcile
