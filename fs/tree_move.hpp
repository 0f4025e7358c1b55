#pragma once

#include <functional>
#include <vector>

#include "engine/upkeep/move.hpp"
#include "fs/nodes.hpp"

namespace trlmdb::fs {

// A rename that is too large for the journal, such as a folder's. It is one LMDB transaction of any size,
// so it runs without the mount's lock, while requests for the paths that it covers wait.
class TreeMove {
 public:
  // With two moves it is an exchange. `tops` are their nodes, or null.
  TreeMove(JournaledStore& store, Nodes& nodes, std::vector<Move> moves, const std::vector<Node*>& tops);

  bool covers(const Path& path) const;

  void commit();  // Touches no node.
  // Points a bounded number of nodes at their versions under the new names. False when all are done.
  // `on_stale` gets the new path of a node that showed another version than the one that moved.
  bool rebase_some(const std::function<void(const Path&)>& on_stale);

 private:
  // A node whose subtree is being walked, and the child that was visited last.
  struct Visit {
    size_t move;
    Nodes::Hold node;
    Nodes::Hold child;
  };

  void rebase(Node& file, const Move& move, const Transaction& after,
              const std::function<void(const Path&)>& on_stale);

  JournaledStore& store_;
  Nodes& nodes_;
  const std::vector<Move> moves_;
  std::vector<Visit> walk_;
  std::optional<Transaction> before_;
  Position end_;
};

}  // namespace trlmdb::fs
