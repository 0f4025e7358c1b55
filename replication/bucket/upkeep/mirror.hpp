#pragma once

#include "replication/bucket/sync/syncer.hpp"

namespace trlmdb::replication::bucket {

// A scratch store inside a node's, with the bucket's whole log and none of its chunks. Pruning and checking
// work on it, so they depend on nothing that the node has pruned or lacks.
class Mirror {
 public:
  // Its place. Making one throws EBUSY if the store has one already.
  class Folder {
   public:
    explicit Folder(Store& home);
    ~Folder();
    Folder(const Folder&) = delete;
    Folder& operator=(const Folder&) = delete;

    const std::string& path() const { return path_; }

   private:
    std::optional<File> role_;
    std::string path_;
  };

  Mirror(const Folder& folder, const Context& home, Vault vault, Gaps gaps);  // Reads the log.

  static void remove_abandoned(Store& home);

  Store& store() { return store_; }
  Syncer& syncer() { return syncer_; }
  const Vault& vault() const { return context_.vault; }
  Epoch epoch() const { return catalog::standing(store_.read()).epoch; }

  struct StoredPack {
    uint64_t size;
    std::chrono::seconds age;
  };
  using Inventory = std::map<PackId, StoredPack>;
  Inventory list_packs() const;
  Faults lost_packs(const Inventory& inventory) const;  // Of the epoch.

  void upload_all();

 private:
  bool has_read_ = false;
  Store store_;
  Context context_;
  Cache cache_{context_};
  Syncer syncer_;
};

void for_each_block_in(const Store& store, Epoch epoch,
                       const std::function<void(const catalog::KnownBlock&)>& visit);

}  // namespace trlmdb::replication::bucket
