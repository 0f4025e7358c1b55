#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/base/file.hpp"
#include "engine/store/journal_record.hpp"
#include "engine/store/writer.hpp"

// The journal holds a mount's writes between close() and their commit. One process appends to it;
// whoever next takes the write lock commits what it holds, so every writer sees them first.
namespace trlmdb {

namespace journal {

// The sequence number of the last record that follows on from what `txn` holds.
uint64_t last_sequence(const Transaction& txn, const File& file);

// While the appending process lives: applies records in order, and stops at one that is not yet
// whole or whose blocks have not been committed.
void ingest(Writer& writer, const File& file);

// After it has died: applies every record that survived, reports damage, and makes versions of drafts.
void recover(Writer& writer, const std::optional<File>& file);

}  // namespace journal
}  // namespace trlmdb
