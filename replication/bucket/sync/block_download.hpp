#pragma once

#include <set>

#include "replication/bucket/sync/context.hpp"

// Getting blocks from a bucket into a store.
namespace trlmdb::replication::bucket {

// Leaves out those that have no location, and those that cannot be read, which go into `faults`.
std::map<Digest, std::string> read_chunks(const Store& store, const Vault& vault,
                                          const std::vector<Digest>& chunks, Faults& faults);

// Stores those that are absent and can be read. Throws ENOSPC, and as the vault does.
void fetch_chunks(Store& store, const Vault& vault, const std::vector<Digest>& chunks, Faults& faults);

// Replaces damaged blocks with the bucket's copies. Says whether it had any.
bool mend_blocks(Store& store, const Vault& vault, const std::vector<Digest>& blocks);

// Stores whole trees, children first, in commits of bounded size. They are safe from sweeping while it lives.
// A chunk that cannot be read is stored as absent, so that one damaged pack holds nothing else up.
class TreeDownload {
 public:
  explicit TreeDownload(const Context& context) : context_(context) {}

  enum class Chunks { fetch, leave_absent };
  void add(const BlockRef& root, Chunks chunks);
  void flush();
  uint64_t size() const { return total_size_; }

 private:
  struct Queued {
    BlockRef ref;
    std::string encoded;  // Empty for a chunk that is to be fetched.
  };

  std::string read_list(const BlockRef& ref);

  const Context& context_;
  File building_;
  std::vector<Queued> queue_;
  std::set<Digest> queued_;
  uint64_t queued_size_ = 0;
  uint64_t total_size_ = 0;
  std::map<PackId, std::string> lists_;  // The ends of the packs that were read last.
  size_t lists_size_ = 0;
};

}  // namespace trlmdb::replication::bucket
