#include "engine/upkeep/move.hpp"

#include <algorithm>

#include "engine/index/tree.hpp"

namespace trlmdb {
namespace {

template <class Visit>
void for_each_moved(const Transaction& before, const Move& move, Visit visit) {
  if (const auto top = tree::find(before, move.from, move.kind)) visit(tree::Child{move.from, *top});
  if (move.kind == Kind::folder) tree::walk(before, move.from, visit);
}

succession::Mover mover_of(const tree::Child& child, const Move& move) {
  return child.path == move.from ? succession::Mover::itself : succession::Mover::with_folder;
}

}  // namespace

void move_trees(Writer& writer, const Transaction& before, std::span<const Move> moves) {
  for (const Move& move : moves) {
    for_each_moved(before, move, [&](const tree::Child& child) {
      writer.put_moved(child.path, child.path.rebased(move.from, move.to), before, child.entry,
                       mover_of(child, move),
                       moves.size() > 1 ? Writer::Replacing::nothing : Writer::Replacing::what_is_there);
    });
  }
  for (const Move& move : moves) {
    for_each_moved(before, move, [&](const tree::Child& child) {
      const bool refilled = std::ranges::any_of(moves, [&](const Move& other) {
        return child.path.is_within(other.to) && (other.kind == Kind::folder || child.path == other.to) &&
               tree::find(before, child.path.rebased(other.to, other.from), child.entry.kind());
      });
      if (!refilled)
        writer.remove_moved(child.path, child.path.rebased(move.from, move.to), child.entry,
                            mover_of(child, move));
    });
  }
}

}  // namespace trlmdb
