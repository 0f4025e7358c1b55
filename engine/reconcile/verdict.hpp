#pragma once

#include "engine/reconcile/side.hpp"

// What concurrent states of one file come to. These are the rows of docs/concurrent-work.md.
namespace trlmdb::reconcile {

struct Verdict {
  Side winner;
  Sides losers;  // They stay heads, and make it a conflict.
};

// Depends on the sides alone, not on their order. There must be one.
Verdict weigh(Transaction& txn, Sides sides);

}  // namespace trlmdb::reconcile
