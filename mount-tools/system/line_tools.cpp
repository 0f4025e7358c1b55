#include "mount-tools/system/line_tools.hpp"

#include <git2.h>

#include <algorithm>
#include <array>
#include <memory>
#include <unordered_map>

#include "engine/base/error.hpp"

namespace trlmdb::tools {
namespace {

void check_git(int result) {
  if (result >= 0) return;
  const git_error* const error = git_error_last();
  throw Error(ENOMEM,
              std::string("libgit2 failed: ") + (error != nullptr ? error->message : "no reason given"));
}

// Not at the program's start, since it reads the system's certificates.
void prepare_git() {
  static const int result = git_libgit2_init();
  check_git(result);
}

const char* pointer_to(std::string_view text) {
  return text.empty() ? "" : text.data();
}

void diff_buffers(std::string_view before, std::string_view after, uint32_t context, git_diff_hunk_cb on_hunk,
                  git_diff_line_cb on_line, void* result) {
  prepare_git();
  git_diff_options options;
  check_git(git_diff_options_init(&options, GIT_DIFF_OPTIONS_VERSION));
  options.flags = GIT_DIFF_FORCE_TEXT;
  options.context_lines = context;
  check_git(git_diff_buffers(pointer_to(before), before.size(), nullptr, pointer_to(after), after.size(),
                             nullptr, &options, nullptr, nullptr, on_hunk, on_line, result));
}

// Also says whether it is free of marks.
std::pair<std::string, bool> merge_in_git(std::string_view base, const LabelledText& one,
                                          const LabelledText& other) {
  prepare_git();
  const auto input = [](std::string_view text, const char* label) {
    return git_merge_file_input{GIT_MERGE_FILE_INPUT_VERSION, pointer_to(text), text.size(), label, 0};
  };
  const std::array inputs{input(base, ""), input(one.text, one.label.c_str()),
                          input(other.text, other.label.c_str())};
  git_merge_file_result result{};
  const std::unique_ptr<git_merge_file_result, decltype(&git_merge_file_result_free)> owner(
      &result, git_merge_file_result_free);
  check_git(git_merge_file(&result, inputs.data(), &inputs[1], &inputs[2], nullptr));
  return {result.len == 0 ? std::string() : std::string(result.ptr, result.len), result.automergeable != 0};
}

std::optional<std::string> merge_as_git_does(std::string_view base, std::string_view one,
                                             std::string_view other) {
  auto [merged, is_clean] = merge_in_git(base, {one, ""}, {other, ""});
  return is_clean ? std::optional(std::move(merged)) : std::nullopt;
}

// Takes from `edited` the lines that it has after the last of `base`. Both must end with a line end.
std::string take_added_end(std::string_view base, std::string& edited) {
  git_diff_hunk last{};
  const auto remember = [](const git_diff_delta*, const git_diff_hunk* hunk, void* result) {
    *static_cast<git_diff_hunk*>(result) = *hunk;
    return 0;
  };
  diff_buffers(base, edited, 0, remember, nullptr, &last);
  if (last.new_lines == 0 || last.old_lines != 0 || last.old_start != std::ranges::count(base, '\n'))
    return {};
  size_t start = 0;
  for (int line = 1; line < last.new_start; line++) start = edited.find('\n', start) + 1;
  std::string added = edited.substr(start);
  edited.resize(start);
  return added;
}

bool is_open_ended(std::string_view text) {
  return !text.empty() && !text.ends_with('\n');
}

std::optional<std::string> merge_with_added_ends(std::string_view base, std::string_view earlier,
                                                 std::string_view later) {
  if (auto merged = merge_as_git_does(base, earlier, later)) return merged;

  // To git, adding to a text that lacks its last line end is an edit of its last line.
  const auto has_crlf = [](std::string_view text) {
    return text.substr(0, text.rfind('\n') + 1).ends_with("\r\n");
  };
  const std::string line_end =
      has_crlf(base) || (base.find('\n') == std::string_view::npos && has_crlf(earlier)) ? "\r\n" : "\n";
  const auto closed = [&](std::string_view text) {
    return std::string(text) + (is_open_ended(text) ? line_end : "");
  };
  const std::string whole_base = closed(base);
  std::string first = closed(earlier);
  std::string second = closed(later);
  const std::string first_end = take_added_end(whole_base, first);
  const std::string second_end = take_added_end(whole_base, second);
  std::optional<std::string> merged = merge_as_git_does(whole_base, first, second);
  if (!merged) return std::nullopt;

  const bool ends_as_earlier = first_end.size() > second_end.size() && first_end.starts_with(second_end);
  if (!second_end.starts_with(first_end)) *merged += first_end;
  if (!ends_as_earlier) *merged += second_end;
  const bool has_earlier_last =
      ends_as_earlier || (second_end.empty() && is_open_ended(later) == is_open_ended(base));
  if (is_open_ended(has_earlier_last ? earlier : later) && merged->ends_with(line_end))
    merged->resize(merged->size() - line_end.size());
  return merged;
}

// A line that each of the first three has once must be in the last once. Two moves of it can make it
// otherwise, and the order in which nodes have merged added lines looks like such moves.
bool keeps_single_lines(const std::array<std::string_view, 4>& texts) {
  std::unordered_map<std::string_view, std::array<uint32_t, 4>> counts;
  for (size_t index = 0; index < texts.size(); index++) {
    for (std::string_view rest = texts.at(index); !rest.empty();) {
      const std::string_view line = rest.substr(0, rest.find('\n'));
      counts[line].at(index)++;
      rest.remove_prefix(std::min(rest.size(), line.size() + 1));
    }
  }
  return std::ranges::none_of(counts, [](const auto& line) {
    const auto& count = line.second;
    return count[0] == 1 && count[1] == 1 && count[2] == 1 && count[3] != 1;
  });
}

}  // namespace

std::string unified_hunks(std::string_view before, std::string_view after) {
  const auto add_hunk = [](const git_diff_delta*, const git_diff_hunk* hunk, void* result) {
    const std::string_view header(hunk->header, hunk->header_len);
    static_cast<std::string*>(result)->append(header.substr(0, header.find(" @@"))).append(" @@\n");
    return 0;
  };
  const auto add_line = [](const git_diff_delta*, const git_diff_hunk*, const git_diff_line* line,
                           void* result) {
    std::string& text = *static_cast<std::string*>(result);
    if (line->origin == ' ' || line->origin == '+' || line->origin == '-') text += line->origin;
    text.append(line->content, line->content_len);
    return 0;
  };
  std::string hunks;
  diff_buffers(before, after, 3, add_hunk, add_line, &hunks);
  return hunks;
}

std::optional<std::string> merge_texts(std::string_view base, std::string_view earlier,
                                       std::string_view later) {
  std::optional<std::string> merged = merge_with_added_ends(base, earlier, later);
  return merged && keeps_single_lines({base, earlier, later, *merged}) ? merged : std::nullopt;
}

std::string merge_with_marks(std::string_view base, const LabelledText& one, const LabelledText& other) {
  auto merged = merge_texts(base, other.text, one.text);
  return merged ? std::move(*merged) : merge_in_git(base, one, other).first;
}

}  // namespace trlmdb::tools
