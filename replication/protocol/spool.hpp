#pragma once

#include <chrono>
#include <functional>

#include "engine/store/store.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {

// The start of a unit that takes more than one offer, in a file beside the store. It outlasts the
// connection and the process, so a unit of any size arrives over a link that keeps breaking.
// It is never synced: what a crash tears off is fetched again.
class Spool {
 public:
  // Picks up what an earlier connection left, if that began at `base` and the store has lost nothing since.
  Spool(Store& store, std::string_view peer_key, const Bookmark& base);

  const std::optional<Place>& end() const { return end_; }  // Nothing while it is empty.
  void add(const Bookmark& base, const Place& end, std::string_view answer);
  void for_each_answer(const std::function<void(std::string_view)>& visit) const;
  // Gives the room back as it goes, for the store to use. It is empty afterwards, even if `visit` throws.
  void drain(const std::function<void(std::string_view)>& visit);
  void clear();

  // Of the transfers that are not going on. By default, only those of peers that are gone.
  static void remove_abandoned(const Store& store, std::chrono::seconds idle_for = std::chrono::days(7));

 private:
  struct Frame;
  uint64_t read_frames(uint64_t limit, const std::function<bool(const Frame&)>& visit) const;

  Store& store_;
  std::string name_;  // Empty if another connection to the same peer has that file.
  File file_;
  uint64_t size_ = 0;
  std::optional<Place> end_;
};

}  // namespace trlmdb::replication
