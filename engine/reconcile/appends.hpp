#pragma once

#include "engine/reconcile/side.hpp"

namespace trlmdb::reconcile {

// `keeper`, followed by what only `donor` has had appended. Both must have one base. Stores the new blocks.
// Empty if it cannot be told which bytes those are.
std::optional<Side> merge_appends(Transaction& txn, const Side& keeper, const Side& donor);

}  // namespace trlmdb::reconcile
