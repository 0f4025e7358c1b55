

#include <fmt/format.h>

#include "engine/base/text.hpp"
#include "mount-tools/actions/space.hpp"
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
  ProgressLine progress;
  const SpaceReport report(store->read(), target.path, arguments.max_count.value_or(UINT64_MAX),
                           progress.callback());
  if (!arguments.json)
    print_line(fmt::format(usage_columns, "stored", "live", "history", "versions", "name"));
  for (const SpaceReport::Line& line : report.lines) {
    arguments.json ? print_json(line.as_json())
                   : print_usage(line.usage, shown(line.path) + (line.is_folder ? "/" : "") +
                                                 (line.is_deleted ? " (deleted)" : ""));
  }
  if (!arguments.json && report.names != 1) print_usage(report.total, "in all");
}

}  // namespace trlmdb::tools::command
