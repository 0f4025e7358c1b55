#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/base/file.hpp"
#include "engine/store/journal_record.hpp"
#include "engine/store/set_aside.hpp"
#include "engine/store/writer.hpp"

// The journal holds a mount's writes between close() and their commit. One process appends to it;
// whoever next takes the write lock commits what it holds, so every writer sees them first.
namespace trlmdb {

namespace journal {

// The sequence number of the last record that follows on from what `txn` holds.
uint64_t last_sequence(const Transaction& txn, const File& file);

// A record could not be applied, and has been set aside. The writer must be abandoned; the next one gets past
// it.
struct StartAgain : std::exception {};

struct Bounds {
  uint64_t last = UINT64_MAX;  // The last record to apply.
  uint64_t complete = 0;       // Up to this record, no further blocks will come.
};

// While the appending process lives: applies records in order, and stops at one that is not yet
// whole or whose blocks have not been committed.
void ingest(Writer& writer, const File& file, SetAside& set_aside, const Bounds& bounds = {});
// Applies the deletes ahead of their turn, since they may be what makes room for the rest.
void ingest_deletes(Writer& writer, const File& file);

// After it has died: applies every record that survived, and reports damage. Then the drafts become versions.
void recover(Writer& writer, const File& file, SetAside& set_aside);
void seal_drafts(Writer& writer, SetAside& set_aside);

// Applies records that were set aside, in writers that it commits. False if one still cannot be applied.
bool retry(const std::vector<Frame>& frames, const std::function<Writer()>& write);

}  // namespace journal
}  // namespace trlmdb
