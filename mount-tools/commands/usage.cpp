#include "engine/upkeep/usage.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"

namespace trlmdb::tools::command {
namespace {

constexpr std::string_view usage_columns = "{:>10}  {:>10}  {:>10}  {:>9}  {}";

void print_usage(const Usage& usage, const std::string& name) {
  print_line(fmt::format(usage_columns, format_size(usage.stored()), format_size(usage.live.stored),
                         format_size(usage.history.stored), usage.live.count + usage.history.count, name));
}

}  // namespace

void du(const Arguments& arguments) {
  const Target target = Target::of_path(arguments.target);
  const auto store = target.open();
  const Transaction txn = store->read();
  if (!history::has_history(txn, target.path) && !tree::find(txn, target.path, Kind::file))
    throw Error(ENOENT, shown(target.path) + " does not exist, and has no history");
  ProgressLine progress;
  const std::map<Path, Usage> by_path = usage_below(txn, target.path, progress.callback());
  std::vector<std::pair<Path, Usage>> rows(by_path.begin(), by_path.end());
  std::ranges::stable_sort(rows, std::greater{}, [](const auto& row) { return row.second.stored(); });
  Usage total;
  for (const auto& [path, usage] : rows) total.add(usage);
  rows.resize(std::min<uint64_t>(rows.size(), arguments.max_count.value_or(UINT64_MAX)));

  if (!arguments.json)
    print_line(fmt::format(usage_columns, "stored", "live", "history", "versions", "name"));
  for (const auto& [path, usage] : rows) {
    const bool is_folder =
        path != target.path && (tree::find(txn, path, Kind::folder) || history::next_name(txn, path, {}));
    if (!arguments.json) {
      print_usage(usage,
                  shown(path) + (is_folder ? "/" : "") +
                      (usage.live.count == 0 && !tree::find(txn, path, Kind::folder) ? " (deleted)" : ""));
      continue;
    }
    print_json({{"path", shown(path)},
                {"folder", is_folder},
                {"files", usage.live.count},
                {"versions", usage.live.count + usage.history.count},
                {"live_bytes", usage.live.bytes},
                {"history_bytes", usage.history.bytes},
                {"live_stored_bytes", usage.live.stored},
                {"history_stored_bytes", usage.history.stored}});
  }
  if (!arguments.json && by_path.size() != 1) print_usage(total, "in all");
}

}  // namespace trlmdb::tools::command
