#pragma once

#include <atomic>

#include "engine/store/journal_appender.hpp"
#include "engine/store/overlay.hpp"

namespace trlmdb {

// Bulk writes wait sooner, which leaves light ones room to go on while a commit is held up.
enum class Load { light, bulk };

// Makes writers wait for the committer, which bounds the journal, memory, and the size of a commit
// on a store that is nearly full.
class BackPressure {
 public:
  // Whether await_relief() is due before more is written. The caller serialises calls.
  bool is_congested(const Overlay& overlay, const JournalAppender& journal, Space& space, Load load);

  void await_relief(Committer& committer);  // Thread-safe.

 private:
  std::atomic<bool> must_drain_ = false;
};

}  // namespace trlmdb
