#pragma once

#include <span>

#include "engine/store/writer.hpp"

// Renaming a subtree: a put and a delete for each of its keys, in one transaction.
namespace trlmdb {

struct Move {
  Path from;
  Path to;
  Kind kind;
};

// Renames, with all that is below. Two moves may exchange their places. `before` is the state
// that the writer began from. Throws ENAMETOOLONG if a key would grow past the limit.
void move_trees(Writer& writer, const Transaction& before, std::span<const Move> moves);

}  // namespace trlmdb
