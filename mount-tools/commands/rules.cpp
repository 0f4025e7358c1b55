#include "engine/index/rules.hpp"

#include <fmt/format.h>

#include <map>

#include "engine/base/text.hpp"
#include "mount-tools/actions/target.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/commands/text_diff.hpp"
#include "mount-tools/system/utc_time.hpp"

namespace trlmdb::tools::command {
namespace {

using RuleKind = Directive::Kind;

const std::map<std::string_view, RuleKind> rule_kinds{
    {"local", RuleKind::local}, {"merge", RuleKind::merge}, {"no-history", RuleKind::no_history}};

// vim counts down from .swp, and probes a folder with the name 4913. Emacs has locks and autosaves.
const std::map<std::string_view, std::vector<std::string>> presets{
    {"editors", {".*.sw[a-px]", ".sw[a-px]", "4913", ".#*", "\\#*#", ".~lock.*#"}},
    {"sqlite", {"*-wal", "*-shm", "*-journal"}}};

std::string_view name_of(RuleKind kind) {
  return std::ranges::find_if(rule_kinds, [&](const auto& named) { return named.second == kind; })->first;
}

std::pair<RuleKind, std::vector<std::string>> rules_named(const Arguments& arguments) {
  if (arguments.preset ? arguments.kind.has_value() : !arguments.pattern)
    throw UsageError("give either KIND and PATTERN, or --preset");
  if (arguments.preset) {
    const auto preset = presets.find(*arguments.preset);
    if (preset == presets.end())
      throw UsageError(
          fmt::format("'{}' is no preset. There are editors and sqlite", printable(*arguments.preset)));
    return {RuleKind::local, preset->second};
  }
  const std::string name = arguments.kind.value_or("");
  const auto kind = rule_kinds.find(name);
  if (kind == rule_kinds.end())
    throw UsageError(
        fmt::format("'{}' is no kind of rule. There are local, no-history and merge", printable(name)));
  return {kind->second, {arguments.pattern.value_or("")}};
}

enum class Edit { add, remove };

void change_rules(const Arguments& arguments, Edit edit) {
  const bool adds = edit == Edit::add;
  const auto [kind, patterns] = rules_named(arguments);
  if (adds) as_argument([&text = patterns.front()] { return Pattern(text); });
  const auto store = Target::of_store(arguments.target).open_to_change();
  Writer writer = store->write();
  store->author(writer).require_right_to_write();
  std::vector<bool> changed;
  for (const std::string& pattern : patterns)
    changed.push_back(adds ? rules::add(writer, kind, pattern, writer.time())
                           : rules::remove(writer, kind, pattern));
  if (!adds && std::ranges::count(changed, true) == 0)
    throw Error(ENOENT, "there is no such rule. `trlmdb rule list` shows them");
  writer.commit();

  for (size_t i = 0; i < patterns.size(); i++) {
    if (arguments.json) {
      print_json(
          {{"kind", name_of(kind)}, {"pattern", printable(patterns[i])}, {"changed", bool{changed[i]}}});
    } else if (adds || changed[i]) {
      print_line(fmt::format("{} {} {}",
                             !adds        ? "removed"
                             : changed[i] ? "added"
                                          : "already there:",
                             name_of(kind), printable_lines(patterns[i])));
    }
  }
}

}  // namespace

void rule_add(const Arguments& arguments) {
  change_rules(arguments, Edit::add);
}

void rule_remove(const Arguments& arguments) {
  change_rules(arguments, Edit::remove);
}

void rule_list(const Arguments& arguments) {
  const auto store = Target::of_store(arguments.target).open();
  for (const Directive& rule : rules::list(store->read())) {
    if (arguments.json) {
      print_json(
          {{"kind", name_of(rule.kind)}, {"pattern", printable(rule.body)}, {"time", utc_time(rule.time)}});
    } else {
      print_line(fmt::format("{:<10}  {}", name_of(rule.kind), printable_lines(rule.body)));
    }
  }
}

}  // namespace trlmdb::tools::command
