#pragma once

#include <memory>

#include "engine/index/directives.hpp"
#include "engine/model/path.hpp"
#include "engine/model/pattern.hpp"

namespace trlmdb {

// Which files stay on their node, keep no history, or are merged line by line. See docs/rules.md.
struct Rules {
  PatternList local;
  PatternList no_history;
  PatternList merge;
  Instant latest_no_history;  // When the last of those was added.
};

namespace rules {

inline constexpr size_t max_count = 1000;

// Cheap while they stay the same.
std::shared_ptr<const Rules> in_force(const Transaction& txn);

// False only if a save there is sure to be shared.
bool may_stay_local(const Transaction& txn, const Path& path);

std::vector<Directive> list(const Transaction& txn);  // In the order they were added.

// Both say whether anything changed. Adding throws EINVAL for a bad pattern, and EDQUOT past max_count.
bool add(Transaction& txn, Directive::Kind kind, std::string_view pattern, Instant now);
bool remove(Transaction& txn, Directive::Kind kind, std::string_view pattern);

}  // namespace rules
}  // namespace trlmdb
