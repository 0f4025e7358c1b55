#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/base/file.hpp"

namespace trlmdb {

// A path that stays right when a folder above it is renamed, which Linux allows even above a mount point.
// The `suffix` of each call is added to the path's last name, which may be empty. Thread-safe.
class Anchor {
 public:
  explicit Anchor(const std::string& path);

  std::string path(std::string_view suffix = {}) const;  // Where it is now.

  // These follow no link in the last name.
  File open(std::string_view suffix, int flags, mode_t mode = 0600) const;
  std::optional<File> open_existing(std::string_view suffix, int flags) const;

  std::vector<std::string> suffixes_from(std::string_view start) const;  // Of the files there are, in order.
  void rename(std::string_view from, std::string_view to) const;         // Durable.
  void remove(std::string_view suffix) const;
  void sync() const;

 private:
  std::string name(std::string_view suffix) const { return std::string(name_).append(suffix); }

  std::string first_path_;
  std::string name_;
  File folder_;  // Not open if there was no such folder.
};

}  // namespace trlmdb
