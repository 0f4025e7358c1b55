#pragma once

#include "engine/reconcile/side.hpp"

// A file that is renamed onto another takes that one's name, so work that follows it must take the name too.
namespace trlmdb::reconcile {

// The file just before and just after such a rename.
struct Replacement {
  Identity left;
  Identity arrived;
};
using Replacements = std::vector<Replacement>;

// Those that lead from `departure` to one of the names that are `there`. Empty if none do.
// The chain of departures must not be a circle.
Replacements replacements_after(const Transaction& txn, Operation departure, const Sides& there);

// A side follows each at most once, and not after a node that did not know the way has kept it. Otherwise
// nodes could pass it round, or back and forth, for ever.
bool must_stay(const Side& side, const Replacements& replacements);

// The side under the last name. Empty if it adds nothing there.
std::optional<Side> recast(Side side, const Replacements& replacements);

}  // namespace trlmdb::reconcile
