#pragma once

#include <chrono>
#include <map>

namespace trlmdb::replication {

// Time for time-outs, since any fixed point. Stamps have a clock of their own, in the store.
using Uptime = std::chrono::milliseconds;

inline Uptime uptime() {
  return std::chrono::duration_cast<Uptime>(std::chrono::steady_clock::now().time_since_epoch());
}

// What the sessions of a node are fetching, so that in a mesh each payload comes about once. A claim
// lapses, however well its holder is doing, so a slow link holds up a fast one only for a moment.
template <class Key>
class Claims {
 public:
  void hold(const Key& key, const void* holder, Uptime until) {
    claims_.insert_or_assign(key, Claim{holder, until});
  }

  bool is_anothers(const Key& key, const void* asker, Uptime now) const {
    const auto claim = claims_.find(key);
    return claim != claims_.end() && claim->second.holder != asker && now < claim->second.until;
  }

  void release(const Key& key, const void* holder) {
    const auto claim = claims_.find(key);
    if (claim != claims_.end() && claim->second.holder == holder) claims_.erase(claim);
  }

  void release_all(const void* holder) {
    std::erase_if(claims_, [&](const auto& claim) { return claim.second.holder == holder; });
  }

 private:
  struct Claim {
    const void* holder;
    Uptime until;
  };

  std::map<Key, Claim> claims_;
};

}  // namespace trlmdb::replication
