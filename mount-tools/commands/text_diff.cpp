#include "mount-tools/commands/text_diff.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/content/values.hpp"
#include "mount-tools/commands/terminal.hpp"
#include "mount-tools/system/line_tools.hpp"

namespace trlmdb::tools {
namespace {

constexpr uint64_t max_text_size = uint64_t{32} << 20;

uint64_t size_of(const std::optional<Entry>& side) {
  return side ? side->content.size : 0;
}

// Empty if the content is not text.
std::optional<std::string> text_of(const Transaction& txn, AbsentContent& absent,
                                   const std::optional<Entry>& side) {
  if (size_of(side) > max_text_size) return std::nullopt;
  std::string text;
  const auto append = [&](std::string_view part) { text += part; };
  if (side && !while_content_is_here([&] { values::stream(txn, side->stamp, side->content, append); })) {
    text.clear();
    absent.stream(side->stamp, side->content, append);
  }
  return text.find('\0') == std::string::npos ? std::optional(std::move(text)) : std::nullopt;
}

std::string label(const char* prefix, const Path& path, const std::optional<Entry>& side) {
  return side ? fmt::format("{}{}\t{}", prefix, shown(path), side->stamp.name()) : "/dev/null";
}

std::string attribute_changes(const Attributes& before, const Attributes& after) {
  std::string lines;
  if (before.mode != after.mode) {
    lines += fmt::format("old mode {:o}\nnew mode {:o}\n", before.mode, after.mode);
  }
  if (before.uid != after.uid || before.gid != after.gid) lines += "owner changed\n";
  if (before.xattrs != after.xattrs) lines += "xattrs changed\n";
  return lines;
}

}  // namespace

std::string unified_diff(const Transaction& txn, AbsentContent& absent, const Difference& difference) {
  const auto& [path, kind, before, after, content_differs, moved_from] = difference;
  std::string heading = before && after ? attribute_changes(before->attributes, after->attributes) : "";
  if (!content_differs || kind == Kind::folder) return heading;
  const auto old_text = text_of(txn, absent, before);
  const auto new_text = text_of(txn, absent, after);
  if (!old_text || !new_text) {
    const auto summary = [](const std::optional<Entry>& side) {
      return side ? plural(side->content.size, "byte") : "absent";
    };
    return heading +
           fmt::format("{} file {} differs: {} before, {} after\n",
                       std::max(size_of(before), size_of(after)) > max_text_size ? "Large" : "Binary",
                       shown(path), summary(before), summary(after));
  }
  const std::string hunks = unified_hunks(*old_text, *new_text);
  if (hunks.empty()) return heading;
  return fmt::format("{}--- {}\n+++ {}\n{}", heading, label("a/", path, before), label("b/", path, after),
                     hunks);
}

std::string printable_lines(std::string_view text) {
  return printable_but(text, "\n\t\\");
}

void print_diff(std::string_view diff) {
  if (!output_is_terminal()) return print(diff);
  for (bool in_hunks = false; !diff.empty();) {
    const std::string_view raw = diff.substr(0, diff.find('\n'));
    diff.remove_prefix(std::min(diff.size(), raw.size() + 1));
    std::string line = printable_lines(raw);
    in_hunks |= raw.starts_with("@@");
    if (!in_hunks || raw.starts_with("@@")) {
      line = coloured(in_hunks ? Colour::cyan : Colour::bold, line);
    } else if (raw.starts_with('+') || raw.starts_with('-')) {
      line = coloured(raw.starts_with('+') ? Colour::green : Colour::red, line);
    }
    print_line(line);
  }
}

}  // namespace trlmdb::tools
