#pragma once

#include <functional>

#include "engine/reconcile/side.hpp"

namespace trlmdb::reconcile {

using Apply = std::function<void(const Operation&, std::string_view value)>;

// False if a rename above has made the path too long, or no key.
bool can_hold(const Path& path, Kind kind);

// The versions that one step of reconciling writes. Their stamps come from what they say, just above all that
// they follow. So nodes that take the same step write the same operations, and different results never share
// one.
class Plan {
 public:
  explicit Plan(const Transaction& txn) : txn_(txn) {}

  // Each lies above those added before it, and descends from `side.heads`.
  void add(const Path& path, const Side& side);
  // If it has moved, it stays closed to whoever could not reach it where it was.
  void add_loser(const Path& path, const Side& side);
  void follow(const Side& side);  // Without being written, it has had a part.

  // A delete that names only where it went gets the stamp of the last version that was added for that path.
  void write(const Apply& apply);

 private:
  struct Step {
    Operation op;
    std::string value;
    std::vector<Gate> gates;  // Nodes may know different ones, so they have no part in the stamp.
  };

  const Transaction& txn_;
  std::vector<Step> steps_;
  Instant floor_;
};

}  // namespace trlmdb::reconcile
