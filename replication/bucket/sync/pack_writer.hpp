#pragma once

#include <deque>
#include <future>
#include <set>

#include "replication/bucket/sync/context.hpp"

namespace trlmdb::replication::bucket {

// Uploads the blocks that an epoch lacks. A few packs are on their way while the next is sealed. Each that
// has arrived is entered in the catalog as unannounced, so no kill or failure makes it go up twice.
class PackWriter {
 public:
  PackWriter(const Context& context, Epoch epoch, std::function<void()> on_pack)
      : context_(context), epoch_(epoch), on_pack_(std::move(on_pack)) {}

  // An absent chunk is copied from an earlier epoch or a peer. If it is lost, the lists above it go up as
  // partial, and it returns false. Throws ENODATA if the tree is pruned meanwhile, and EBADMSG if it is
  // damaged here.
  bool add_tree(const BlockRef& root) { return add_children({root}); }
  void finish();

 private:
  struct Contents {
    Pack pack{};
    std::string sealed{};
    std::vector<Location> locations{};
  };
  struct List {
    Digest hash;
    std::string encoded;
    bool is_partial;
  };

  bool is_needed(const BlockRef& ref) const;
  bool add_children(const std::vector<BlockRef>& children);
  std::map<Digest, std::string> load_chunks(const std::vector<Digest>& hashes) const;
  void seal(const Digest& hash, std::string_view encoded, bool is_partial);
  void send_if_full();
  void send();
  void await_oldest();

  const Context& context_;
  const Epoch epoch_;
  std::function<void()> on_pack_;
  Contents open_;
  std::vector<List> lists_;
  size_t lists_size_ = 0;
  std::set<Digest> unrecorded_;

  std::deque<std::future<Contents>> under_way_;
};

}  // namespace trlmdb::replication::bucket
