#pragma once

#include <string>
#include <string_view>
#include <vector>

// How a configuration file's bytes become names and values, however an editor saved them.
namespace trlmdb::replication {

// Without a byte-order mark, and as UTF-8 if it was UTF-16. Throws EINVAL if it is not text.
std::string decode_config_text(std::string_view bytes);

struct ConfigLine {
  size_t number;
  std::string_view whole;  // With its line end.
  std::string name;        // In lower case. Empty if the line is no setting.
  std::string_view value;  // Without a comment, still with its quotes.
  bool is_blank;           // Or a comment.
};
std::vector<ConfigLine> split_config_lines(std::string_view text);

std::string_view unquote(std::string_view value);

// A node's name, which may hold spaces, and the word after it. The word is empty if there is only one.
std::pair<std::string_view, std::string_view> split_last_word(std::string_view value);

}  // namespace trlmdb::replication
