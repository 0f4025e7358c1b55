#pragma once

#include "engine/index/gaps.hpp"
#include "engine/index/history.hpp"
#include "engine/store/writer.hpp"

namespace trlmdb {

// Frees the names of which pruning has left only a delete, where no node can be misled by that.
class DeadNames {
 public:
  using IsKept = std::function<bool(const history::Item& removal)>;
  DeadNames(Writer& writer, IsKept is_kept);

  // Also the folders above, if it was their last name. Returns how many it has freed.
  uint64_t free(const Path& path, Kind kind);
  void finish();  // Before the commit.

 private:
  bool free_one(const Path& path, Kind kind);
  bool is_known_in_full(const Operation& removal) const;
  bool is_awaited(const history::Item& removal, const gaps::Gap& life) const;

  Writer& writer_;
  IsKept is_kept_;
  std::vector<arrivals::PeerMarks> peers_;
  bool may_forget_;
  Instant latest_;
};

// Whether the delete ends a name that a file had only while it was being saved. The content is under the new
// one.
bool ends_temporary_name(const Operation& removal, const Stamp& first_version);

}  // namespace trlmdb
