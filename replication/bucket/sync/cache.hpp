#pragma once

#include <mutex>
#include <set>
#include <unordered_set>

#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

// Which chunks are on this node: it brings those that are wanted, and drops others past cache_size.
// Thread-safe, and other processes may have one for the same store.
class Cache {
 public:
  explicit Cache(const Context& context) : context_(context) {}

  // Records the limit in the store, for every process.
  void set_limit(std::optional<uint64_t> bytes) const;

  // From the bucket, or else from a peer. Throws as Supplier::fetch() does, and ENOSPC.
  // Says whether the bucket answered.
  bool bring(const std::vector<Digest>& chunks, const Patience& patience);
  // All of a file, however large. Its errors name the path.
  void bring_file(const Path& path, const BlockRef& root);

  void note_use(const std::vector<Digest>& chunks);

  // Drops the chunks that were used longest ago, of those that this node has read back from the present
  // epoch. Call it only while the bucket is known to answer. Says whether any went.
  enum class Trim { to_the_limit, for_a_full_store };
  bool trim(Trim how);

  std::optional<std::string> take_damage();  // What was last found damaged in the bucket.

 private:
  struct Kept {
    std::pair<Position, std::set<Path>> as_of;
    std::vector<uint64_t> chunks{};  // The starts of their hashes, sorted.
    uint64_t size = 0;
  };
  struct Verdicts;

  void require_spare_room(uint64_t size);
  void update_kept();
  bool was_used(const Digest& chunk);
  Verdicts judge(uint64_t& from, uint64_t excess);
  void verify(Verdicts& verdicts);
  uint64_t carry_out(const Verdicts& verdicts) const;
  void note_damage(const Faults& faults);

  const Context& context_;
  std::mutex trimming_;
  std::optional<Kept> kept_;
  std::mutex mutex_;
  std::unordered_set<uint64_t> used_;  // Since they were last at the front of the queue.
  std::optional<std::string> damage_;
};

}  // namespace trlmdb::replication::bucket
