#pragma once

#include <map>
#include <mutex>

#include "engine/model/identity.hpp"

namespace trlmdb {

// This process's last append to each of the files that it has recently appended to. Appends are merged by
// their sizes, so a stream must only ever go on from its end. Yet a version that lacks some of a writer's own
// appends can be live, as while a file is in two places. Thread-safe.
class AppendTips {
 public:
  // `usual` is Identity::appender_of(). Unless `base` is known to hold the last append, the answer is a new
  // author of that one's kin.
  Identity::Author author_for(Identity::Author usual, const Identity& base, Instant now) const;
  void note(Identity::Author usual, const Identity::Edit& append);

 private:
  mutable std::mutex mutex_;
  std::map<Identity::Author, Identity::Edit> tips_;
};

}  // namespace trlmdb
