#include "fs/happenings.hpp"

#include "engine/index/history.hpp"

namespace trlmdb::fs {

Happenings::Summary& Happenings::summary_of(const Path& path, Kind kind) {
  const auto [index, is_new] = indexes_.emplace(std::pair(path, kind), summaries_.size());
  return is_new ? summaries_.emplace_back(Summary{path, kind}) : summaries_[index->second];
}

void Happenings::add(const Transaction& txn, const Operation& op, Position position) {
  paths_.insert(op.path);
  // History that comes late, and the losing side of a conflict, change nothing that shows.
  const auto later = history::after(txn, op.path, op.kind, op.is_version() ? op.stamp : op.target);
  if (later && later->first_position < position) return;
  const bool has_new_name = op.is_version() && op.linked != Instant{};
  if (op.extensions.rename && !has_new_name) return;  // It has moved with its folder.

  // A key's first slash makes a folder, with no operation of its own.
  for (Path folder = op.path.parent(); has_new_name && !folder.is_root(); folder = folder.parent()) {
    const auto marker = history::marker_of(txn, folder);
    if (!marker || marker->position != position || history::before(txn, folder, Kind::folder)) break;
    summary_of(folder, Kind::folder).has_new_name = true;
  }
  Summary& summary = summary_of(op.path, op.kind);
  summary.has_new_name |= has_new_name || op.action == Action::remove;
  (op.kind == Kind::file && op.is_version() ? summary.is_written : summary.is_amended) = true;
}

std::vector<Happening> Happenings::to_announce(const View& view, Nodes& nodes) const {
  using What = Happening::What;
  std::vector<Happening> happenings;
  for (const Summary& summary : summaries_) {
    const Node* const folder = nodes.find_folder(summary.path.parent_text());
    if (folder == nullptr) continue;
    const auto add = [&](What what) {
      happenings.push_back({what, summary.kind, summary.path, folder->id()});
    };
    bool is_live = false;
    is_sound([&] { is_live = view.find(summary.path, summary.kind).has_value(); });
    if (summary.has_new_name) add(is_live ? What::created : What::removed);
    if (is_live && summary.is_written) add(What::written);
    if (is_live && summary.is_amended && !summary.has_new_name) add(What::amended);
  }
  return happenings;
}

}  // namespace trlmdb::fs
