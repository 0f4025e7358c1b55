#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "progress.hpp"
#include "store.hpp"

namespace trlmdb {

struct Problem {
  enum class In { content, index };

  In in;
  std::string description;
  std::optional<OperationId> version{};  // Where it is known whose the damage is.
};
using ProblemVisitor = std::function<void(const Problem&)>;

// Content that only another copy can replace. The lists are bounded; after mending, check again.
struct Damage {
  std::vector<Digest> blocks;
  std::vector<OperationId> values;

  bool empty() const { return blocks.empty() && values.empty(); }
};

// Verifies every block and value, and names the versions that cannot be read.
Damage check_content(const Transaction& txn, const ProblemVisitor& visit,
                     const Progress& progress = no_progress);

// Verifies that the indexes, the use counts and the totals are what the arrival log implies.
void check_indexes(const Transaction& txn, const ProblemVisitor& visit,
                   const Progress& progress = no_progress);

// Makes them so, in place and in small transactions: the store stays usable throughout.
void repair_indexes(Store& store, const Progress& progress = no_progress);

// Replace damaged content with a sound copy. False if the copy is not what belongs there.
bool mend_block(Transaction& txn, const Digest& hash, std::string_view encoded);
bool mend_value(Transaction& txn, const OperationId& version, std::string_view value);

// Whether `work` finished without meeting a damaged record.
bool is_sound(const std::function<void()>& work);

}  // namespace trlmdb
