#pragma once

#include "engine/upkeep/restore.hpp"
#include "mount-tools/actions/absent_content.hpp"

namespace trlmdb::tools {

// The change to one file as a unified diff, which patch(1) can apply. Binary and very large files
// get one line that sums it up.
std::string unified_diff(const Transaction& txn, AbsentContent& absent, const Difference& difference);

// As printable(), but line ends, tabs and backslashes stay as they are.
std::string printable_lines(std::string_view text);

// With colour, and harmless to a terminal, if it goes to one.
void print_diff(std::string_view diff);

}  // namespace trlmdb::tools
