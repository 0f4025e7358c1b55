#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace trlmdb {

// A path has two separate histories: as a file (anything but a folder), and as a folder.
enum class Kind : char { folder = 'd', file = 'f' };

inline constexpr size_t max_name_size = 255;
inline constexpr size_t max_key_size = 4096;  // Table and key together.

inline constexpr std::string_view versions_name = ".versions";
inline constexpr std::string_view at_name = ".at";
inline constexpr std::string_view info_name = ".trlmdb";

// A table and a key in it, held as the original's extended key: table, NUL, key.
class Key {
 public:
  // Both throw ENAMETOOLONG past max_key_size, and EINVAL where the NUL is stray or missing.
  Key(std::string_view table, std::string_view key);
  static Key from_extended(std::string_view extended);

  std::string_view table() const { return extended_.c_str(); }
  std::string_view key() const { return std::string_view(extended_).substr(table().size() + 1); }
  const std::string& extended() const { return extended_; }

  bool operator==(const Key&) const = default;

 private:
  std::string extended_;
};

// A place in the tree: names joined by slashes, none of them reserved. The root is empty.
// Every key has exactly one path, under the escape in docs/mounted-tree.md.
class Path {
 public:
  Path() = default;
  static Path of(const Key& key);
  static Path trusted(std::string text) { return Path(std::move(text)); }  // For text that was a Path.

  // Both throw ENAMETOOLONG, EPERM for a reserved name, and EINVAL for what is no name.
  static Path parse(std::string_view text);
  Path child(std::string_view name) const;

  // The key of a file at this path. Throws ENAMETOOLONG, or EINVAL for a malformed escape.
  Key key() const;

  // Throws likewise if a file here would have no key, or no key could lead through a folder here.
  void check_as(Kind kind) const;

  bool is_root() const { return text_.empty(); }
  std::string_view name() const { return std::string_view(text_).substr(text_.rfind('/') + 1); }
  std::string_view parent_text() const;
  Path parent() const { return Path(std::string(parent_text())); }
  const std::string& text() const { return text_; }

  bool is_within(const Path& folder) const;              // True for the folder itself, too.
  Path rebased(const Path& from, const Path& to) const;  // Requires is_within(from).

  auto operator<=>(const Path&) const = default;

 private:
  explicit Path(std::string text) : text_(std::move(text)) {}

  std::string text_;
};

bool is_reserved_name(std::string_view name, bool at_root);

// Whether the key's path is just "table/key", which spares callers the work of Path::of().
bool is_plain_key(std::string_view table, std::string_view key);

// The name that a file shows under while a folder has its own name.
std::string alias_of(std::string_view name);

// What the real name starts with, if `alias` has the form of an alias.
std::optional<std::string_view> aliased_prefix(std::string_view alias);

}  // namespace trlmdb
