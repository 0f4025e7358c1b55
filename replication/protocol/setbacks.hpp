#pragma once

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// What a receiver cannot get, because it has no room or the sender's copy is damaged, and when to try again.
class Setbacks {
 public:
  Setbacks(NodeContext& node, Leftovers& leftovers) : node_(node), leftovers_(leftovers) {}

  void refuse_as_damaged(const Stamp& version);
  void refuse_as_out_of_reach(const Stamp& version);
  void refuse_for_room(const Stamp& version, uint64_t size);
  // Why a version is not to be asked for, with what to do about that.
  std::optional<std::string> refusal_of(const OperationId& version) const;

  // An attempt has ended short. The more it `wasted`, the later comes the next.
  void note(std::string trouble, uint64_t wasted);
  enum class Haste { none, some, much };  // For when something has changed, and for when someone waits.
  void hurry(Haste haste) { haste_ = std::max(haste_, haste); }
  // Ask only while something is left undone. When it says so, it lifts the refusals that may have run out.
  bool is_time_to_try_again();
  void clear();

  const std::string& trouble() const { return trouble_; }

 private:
  NodeContext& node_;
  Leftovers& leftovers_;
  std::string trouble_;
  std::optional<Uptime> noted_at_;
  uint64_t wasted_ = 0;
  Uptime next_look_{};
  uint64_t room_then_ = 0;
  Haste haste_ = Haste::none;
};

}  // namespace trlmdb::replication
