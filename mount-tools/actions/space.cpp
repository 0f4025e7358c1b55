#include "mount-tools/actions/space.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb::tools {

SpaceReport::SpaceReport(const Transaction& txn, const Path& top, uint64_t max_lines,
                         const Progress& progress) {
  if (!history::has_history(txn, top) && !tree::find(txn, top, Kind::file))
    throw Error(ENOENT, shown(top) + " does not exist, and has no history");
  for (const auto& [path, usage] : usage_below(txn, top, progress)) {
    lines.push_back({path, usage, false, false});
    total.add(usage);
  }
  names = lines.size();
  std::ranges::stable_sort(lines, std::greater{}, [](const Line& line) { return line.usage.stored(); });
  lines.resize(std::min<uint64_t>(names, max_lines));
  for (Line& line : lines) {
    const bool is_live_folder = tree::find(txn, line.path, Kind::folder).has_value();
    line.is_folder = line.path != top && (is_live_folder || history::next_name(txn, line.path, {}));
    line.is_deleted = line.usage.live.count == 0 && !is_live_folder;
  }
}

json::object SpaceReport::Line::as_json() const {
  return {{"path", shown(path)},
          {"folder", is_folder},
          {"files", usage.live.count},
          {"versions", usage.live.count + usage.history.count},
          {"live_bytes", usage.live.bytes},
          {"history_bytes", usage.history.bytes},
          {"live_stored_bytes", usage.live.stored},
          {"history_stored_bytes", usage.history.stored},
          {"deleted", is_deleted}};
}

}  // namespace trlmdb::tools
