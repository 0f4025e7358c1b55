#pragma once

#include <map>
#include <optional>
#include <string>

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// Holds the chunks of files that the peer is still writing, so that little is left to fetch once they are
// saved. They may never be, so they wait in a file with no name, where no purge or pruning has to find
// them. Nothing depends on them: they go when they lie unused, or room gets short.
class EarlySpool {
 public:
  explicit EarlySpool(NodeContext& node) : node_(node) { look_for_room(); }

  bool has_room() const { return has_room_; }
  void look_for_room();

  void add(const Digest& hash, std::string_view encoded);

  std::optional<std::string> take(const Digest& hash);  // It is not verified.
  void drop_if_unused();

 private:
  struct Extent {
    uint64_t offset;
    size_t size;
  };

  void drop();

  NodeContext& node_;
  bool has_room_ = false;
  File file_;
  std::map<Digest, Extent> extents_;
  uint64_t size_ = 0;
  uint64_t size_at_last_look_ = 0;
  Uptime used_at_{};
};

}  // namespace trlmdb::replication
