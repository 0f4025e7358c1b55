#pragma once

#include <deque>
#include <map>
#include <optional>
#include <string>

#include "engine/base/hash.hpp"
#include "engine/model/stamp.hpp"
#include "replication/protocol/claims.hpp"

namespace trlmdb::replication {

// What one connection leaves in memory for the next with the same peer. On a bad link, fetching it again
// could take all the time that a connection lasts.
struct Leftovers {
  // A version that cannot be had for now.
  struct Refusal {
    std::string reason;
    std::optional<uint64_t> room_to_try_again{};  // If it is for lack of room.
  };

  std::deque<std::string> begun_messages;
  std::map<Digest, std::string> lists;  // Which cannot be stored before their chunks.
  std::map<Stamp, Refusal> refusals;
  Uptime pause{};  // Before the last retry.
  std::optional<Uptime> audited_at;
};

}  // namespace trlmdb::replication
