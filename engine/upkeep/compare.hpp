#pragma once

#include <functional>
#include <optional>

#include "engine/base/progress.hpp"
#include "engine/model/entry.hpp"
#include "engine/model/moment.hpp"
#include "engine/storage/transaction.hpp"

// Comparing two states of a subtree, in one store or in two.
namespace trlmdb {

struct TreeState {
  const Transaction& txn;
  Moment moment;
};

struct Difference {
  Path path;
  Kind kind;
  std::optional<Entry> before;
  std::optional<Entry> after;
  bool content_differs;              // If both exist and this is false, only attributes differ.
  std::optional<Path> moved_from{};  // For a folder that a restore brings back from there.
};
using DifferenceVisitor = std::function<void(const Difference&)>;

// Gets a path whose version for one of the moments has been pruned. Without one, that throws ENODATA.
using PrunedVisitor = std::function<void(const Path&, Kind)>;

// Visits what differs at and below `top`, each folder before its contents. A folder's times do not count.
void compare(const TreeState& before, const TreeState& after, const Path& top, const DifferenceVisitor& visit,
             const Progress& progress = no_progress, const PrunedVisitor& on_pruned = {});

// Sets `content_differs`. False if the two sides are alike.
bool is_a_difference(const Transaction& before_txn, const Transaction& after_txn, Difference& difference);

// Whether both are of one type and hold the same bytes. Damaged content equals nothing.
bool same_content(const Transaction& one_txn, const Entry& one, const Transaction& other_txn,
                  const Entry& other);

}  // namespace trlmdb
