#pragma once

#include "engine/reconcile/side.hpp"

// What concurrent states of one file come to. These are the rows of docs/concurrent-work.md.
namespace trlmdb::reconcile {

struct Verdict {
  Side winner;
  Sides losers;  // They stay heads, and make it a conflict.
};

// Depends on the sides and the rules for `path`, not on the order of the sides. There must be one.
Verdict weigh(Transaction& txn, const Path& path, Sides sides);

}  // namespace trlmdb::reconcile
