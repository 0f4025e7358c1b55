#include "fs/tree_move.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb::fs {
namespace {

constexpr size_t nodes_per_turn = 1000;

}  // namespace

TreeMove::TreeMove(JournaledStore& store, Nodes& nodes, std::vector<Move> moves,
                   const std::vector<Node*>& tops)
    : store_(store), nodes_(nodes), moves_(std::move(moves)) {
  for (size_t index = 0; index < moves_.size(); index++) {
    if (tops[index] != nullptr) walk_.push_back({index, {nodes, tops[index]}, {nodes, nullptr}});
  }
}

bool TreeMove::covers(const Path& path) const {
  return std::ranges::any_of(
      moves_, [&](const Move& move) { return path.is_within(move.from) || path.is_within(move.to); });
}

void TreeMove::commit() {
  store_.settle();
  Writer writer = store_.store().write();
  // The writer may have taken in more of the journal, but nothing that this move covers.
  const Transaction& before = before_.emplace(store_.store().read());
  writer.start_transaction(store_.origin());
  for (const Path& folder : {moves_.front().from.parent(), moves_.front().to.parent()}) {
    const auto parent = tree::find(writer, folder, Kind::folder);
    if (parent && parent->implicit && !folder.is_root())
      writer.put_copy(folder, before, *parent, parent->inode, false);
  }
  move_trees(writer, before, moves_);
  end_ = writer.ledger().last_position;
  writer.commit();
}

void TreeMove::rebase(Node& file, const Move& move, const Transaction& after,
                      const std::function<void(const Path&)>& on_stale) {
  const Path old_path = file.path();
  const bool is_new = file.file && file.file->is_new();
  const auto old = tree::find(before_.value(), old_path, Kind::file);
  Path path;
  // A new file's key may have grown too long. Its save will say so.
  if (!is_sound([&] { path = old_path.rebased(move.from, move.to); })) return;
  if (old ? old->stamp != file.stamp : !is_new) return on_stale(path);
  std::optional<history::Item> version = history::before(after, path, Kind::file);
  while (version && version->first_position > end_)
    version = history::before(after, path, Kind::file, version->stamp);
  if (!is_new && !version) return on_stale(path);
  if (is_new) return file.file->follow(version ? std::optional(version->stamp) : std::nullopt);
  const Entry arrived = history::entry_of(after, path, *version);
  file.stamp = arrived.stamp;
  nodes_.identify(file, arrived);
  if (file.file) file.file->follow(arrived);
}

bool TreeMove::rebase_some(const std::function<void(const Path&)>& on_stale) {
  const Transaction after = store_.store().read();
  for (size_t done = 0; !walk_.empty() && done < nodes_per_turn; done++) {
    Visit& visit = walk_.back();
    Node& node = *visit.node.get();
    if (node.role == Role::file) rebase(node, moves_[visit.move], after, on_stale);
    Node* const child = node.role == Role::folder ? nodes_.next_child(node, visit.child.get()) : nullptr;
    if (child == nullptr) {
      walk_.pop_back();
    } else {
      visit.child = {nodes_, child};
      walk_.push_back({visit.move, {nodes_, child}, {nodes_, nullptr}});
    }
  }
  return !walk_.empty();
}

}  // namespace trlmdb::fs
