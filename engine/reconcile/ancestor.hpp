#pragma once

#include "engine/reconcile/side.hpp"

namespace trlmdb::reconcile {

// The version from which two sides at `path` went apart. Empty if there is none, or it is no longer stored:
// an older one would make what both have look like what both have added.
std::optional<Side> common_ancestor(const Transaction& txn, const Path& path, const Side& one,
                                    const Side& other);

}  // namespace trlmdb::reconcile
