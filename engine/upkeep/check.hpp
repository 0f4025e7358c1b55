#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/progress.hpp"
#include "engine/store/store.hpp"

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

// Names the writes that were acknowledged and are not committed: set aside, or stuck in the journal.
void check_journal(Store& store, const ProblemVisitor& visit);
// Commits those that it can. Returns the paths of the files that it has given up on.
std::vector<std::string> repair_journal(Store& store);

// Verifies the arrival log and the ledger, and names the versions whose records are damaged.
void check_log(const Transaction& txn, const ProblemVisitor& visit, const Progress& progress = no_progress);

// Writes a live file's damaged records anew from the live tree, and drops other damaged ones.
// Peers then offer everything again, which brings back what they have.
void repair_log(Store& store);

// Does check_log(), and verifies that the indexes, the use counts and the totals are what the log implies.
void check_indexes(const Transaction& txn, const ProblemVisitor& visit,
                   const Progress& progress = no_progress);

// Does repair_log(), and makes them so, in place and in small transactions: the store stays usable
// throughout.
void repair_indexes(Store& store, const Progress& progress = no_progress);

// Replace damaged content with a sound copy. False if the copy is not what belongs there.
bool mend_block(Transaction& txn, const Digest& hash, std::string_view encoded);
bool mend_value(Transaction& txn, const OperationId& version, std::string_view value);

}  // namespace trlmdb
