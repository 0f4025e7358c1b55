#pragma once

#include <optional>
#include <string>

// Comparing and merging texts with libgit2. Lines end at LF, and all else is bytes.
namespace trlmdb::tools {

// The part of a unified diff that follows the two names.
std::string unified_hunks(std::string_view before, std::string_view after);

// Empty if the edits overlap. What both have added at the end is kept, the earlier's first.
std::optional<std::string> merge_texts(std::string_view base, std::string_view earlier,
                                       std::string_view later);

// For a person to finish: where the edits overlap, both stand between git's marks.
struct LabelledText {
  std::string_view text;
  std::string label;
};
std::string merge_with_marks(std::string_view base, const LabelledText& one, const LabelledText& other);

}  // namespace trlmdb::tools
