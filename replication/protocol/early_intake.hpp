#pragma once

#include <string>
#include <vector>

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// Takes the chunks of files that the peer is still writing, so that little is left to fetch once they are
// saved. Nothing depends on them: without plenty of room they are dropped.
class EarlyIntake {
 public:
  explicit EarlyIntake(NodeContext& node) : node_(node) { look_for_room(); }

  bool has_room() const { return has_room_; }
  void look_for_room();

  // These throw EBADMSG for a chunk that is not what its hash says.
  void add(const Digest& hash, std::string_view encoded);
  void store_if_due();
  void store();

 private:
  NodeContext& node_;
  bool has_room_ = false;
  std::vector<std::pair<Digest, std::string>> chunks_;
  size_t size_ = 0;
  Uptime first_came_at_{};
};

}  // namespace trlmdb::replication
