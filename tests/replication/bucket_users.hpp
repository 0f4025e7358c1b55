#pragma once

#include "replication/bucket/sync/syncer.hpp"
#include "tests/replication/cluster.hpp"
#include "tests/replication/memory_bucket.hpp"

namespace trlmdb::test {

// Gives every node of a simulated cluster the same bucket. Requests fail at random, before or after they have
// taken effect, and other nodes take their turns in the middle of them.
class BucketUsers {
 public:
  BucketUsers(Cluster& cluster, Random& random, std::function<void()> meanwhile);

  MemoryBucket& bucket() { return bucket_; }
  void set_cache_size(size_t node, std::optional<uint64_t> size) { cache_sizes_[node] = size; }

  void take_turn(size_t node);
  void prune(size_t node, const Retention& retention);

  // What a node lacks of its live tree must be in the bucket.
  void check_live_tree_is_readable(size_t node);

  // Ends the faults and the limits, and syncs until nothing is new. Returns what is left in the way.
  std::string converge();

 private:
  struct User : Supplier {
    User(bucket::Context given, uint64_t of_life) : context(std::move(given)), life(of_life) {}

    bool drops_content() const override { return true; }
    void fetch(const std::vector<Digest>& chunks, const Cancelled& /*cancelled*/) override {
      cache.bring(chunks, {});
    }
    std::optional<std::string> prefetch(const std::vector<Digest>& chunks) override;
    void note_use(const std::vector<Digest>& chunks) override { cache.note_use(chunks); }
    bool shed() override { return cache.trim(bucket::Cache::Trim::for_a_full_store); }

    const bucket::Context context;
    const uint64_t life;
    bucket::Cache cache{context};
    bucket::Syncer syncer{context, cache};
    std::vector<Digest> wanted;
    std::string failure;
    bool is_busy = false;
  };

  User& user(size_t node);
  void disturb();

  Cluster& cluster_;
  Random& random_;
  std::function<void()> meanwhile_;
  MemoryBucket bucket_;
  const bucket::Vault vault_{bucket_, bucket::RecoveryKey::generate()};
  std::map<size_t, std::optional<User>> users_;
  std::map<size_t, std::optional<uint64_t>> cache_sizes_;
  bool is_calm_ = true;
};

}  // namespace trlmdb::test
