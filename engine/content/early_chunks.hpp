#pragma once

#include <deque>
#include <memory>
#include <mutex>
#include <optional>

#include "engine/storage/transaction.hpp"

namespace trlmdb {

// The new chunks of files that this process is still writing, which peers may be sent ahead of the save.
// Leaving any out is harmless: a peer fetches what it lacks when the version comes. Thread-safe.
class EarlyChunks {
 public:
  // Stands for one unfinished save. Its chunks are withdrawn when the last copy goes.
  using Save = std::shared_ptr<const void>;
  using WeakSave = Save::weak_type;

  void add(const Transaction& writer, const Digest& chunk, const WeakSave& save);

  // A reader's place. One that begins at end() gets only what is added from then on.
  enum class Cursor : uint64_t {};
  Cursor end() const;
  std::optional<Digest> next(const Transaction& txn, Cursor& cursor) const;

 private:
  struct Item {
    Digest chunk;
    uint64_t commit;
    WeakSave save;
  };

  mutable std::mutex mutex_;
  std::deque<Item> items_;
  uint64_t dropped_ = 0;
};

}  // namespace trlmdb
