#include "engine/model/path.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "engine/base/error.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view key_marker = "%key%";    // An escaped part, or the end of a long one.
constexpr std::string_view more_marker = "%more%";  // A folder that holds the start of a long part.
constexpr std::string_view file_marker = "%file%";  // A file whose name a folder has taken.
constexpr size_t piece_size = 240;
constexpr size_t alias_prefix_size = max_name_size - file_marker.size() - 16;

// Beyond the path of any key: the worst is 4,096 slashes, each ending an escaped empty part.
constexpr size_t max_path_size = 32768;

bool has_marker(std::string_view name) {
  return name.starts_with('%') &&
         (name.starts_with(key_marker) || name.starts_with(more_marker) || name.starts_with(file_marker));
}

bool is_name(std::string_view name) {
  return !name.empty() && name != "." && name != ".." &&
         std::ranges::none_of(name, [](char byte) { return byte == '/' || byte == '\0'; });
}

bool is_plain(std::string_view part, bool at_root) {
  return part.size() <= max_name_size && is_name(part) && !is_reserved_name(part, at_root) &&
         !has_marker(part);
}

void append_part(std::string& path, std::string_view part) {
  const bool at_root = path.empty();
  if (!at_root) path += '/';
  if (is_plain(part, at_root)) {
    path += part;
    return;
  }
  std::string piece;
  for (const char byte : part) {
    if (piece.size() >= piece_size) {
      path.append(more_marker).append(piece) += '/';
      piece.clear();
    }
    if (byte == '%' || byte == '/' || byte == '\0') {
      piece += fmt::format("%{:02X}", static_cast<int>(byte));
    } else {
      piece += byte;
    }
  }
  path.append(key_marker).append(piece);
}

// Lenient: Path::key() checks that the result leads back to the same path.
std::string unescape(std::string_view piece) {
  std::string bytes;
  for (size_t at = 0; at < piece.size(); at++) {
    const auto byte = piece[at] == '%' ? from_hex(piece.substr(at + 1, 2)) : std::nullopt;
    bytes += byte ? std::string_view(*byte) : piece.substr(at, 1);
    if (byte) at += 2;
  }
  return bytes;
}

template <class Visit>
void for_each_part(std::string_view text, Visit visit) {
  for (size_t slash = 0; slash != std::string_view::npos; text.remove_prefix(slash + 1)) {
    slash = text.find('/');
    visit(text.substr(0, slash));
  }
}

void check_name(std::string_view name, bool at_root) {
  if (name.size() > max_name_size) throw Error(ENAMETOOLONG, "a name is longer than 255 bytes");
  if (!is_name(name)) throw Error(EINVAL, fmt::format("'{}' cannot be a name", printable(name)));
  if (is_reserved_name(name, at_root)) throw Error(EPERM, fmt::format("the name {} is reserved", name));
}

void check_path_size(size_t size) {
  if (size > max_path_size) throw Error(ENAMETOOLONG, "the path is too long");
}

}  // namespace

Key::Key(std::string_view table, std::string_view key) {
  if (table.size() + key.size() > max_key_size) {
    throw Error(ENAMETOOLONG, "table and key together are longer than 4096 bytes");
  }
  if (table.find('\0') != std::string_view::npos) throw Error(EINVAL, "a table's name cannot hold a NUL");
  extended_.reserve(table.size() + 1 + key.size());
  extended_.append(table).append(1, '\0').append(key);
}

Key Key::from_extended(std::string_view extended) {
  const size_t nul = extended.find('\0');
  if (nul == std::string_view::npos) throw Error(EINVAL, "an extended key has no NUL after its table");
  return {extended.substr(0, nul), extended.substr(nul + 1)};
}

Path Path::of(const Key& key) {
  std::string text;
  text.reserve(key.extended().size());
  if (key.table().empty()) {
    append_part(text, key.key());  // As one part: a folder at the root would be a table.
  } else {
    append_part(text, key.table());
    for_each_part(key.key(), [&](std::string_view part) { append_part(text, part); });
  }
  return Path(std::move(text));
}

Path Path::parse(std::string_view text) {
  if (text.empty()) return {};
  check_path_size(text.size());
  for_each_part(text, [&](std::string_view name) { check_name(name, name.data() == text.data()); });
  return Path(std::string(text));
}

Path Path::child(std::string_view name) const {
  check_name(name, is_root());
  check_path_size(text_.size() + 1 + name.size());
  std::string text;
  text.reserve(text_.size() + 1 + name.size());
  if (!is_root()) text.append(text_) += '/';
  return Path(std::move(text.append(name)));
}

Key Path::key() const {
  if (is_root()) throw Error(EISDIR, "the root is not a key");
  const std::string_view text = text_;
  if (text.find('%') == std::string_view::npos) {
    const size_t slash = text.find('/');
    return slash == std::string_view::npos ? Key("", text)
                                           : Key(text.substr(0, slash), text.substr(slash + 1));
  }
  std::vector<std::string> parts;
  bool continues = false;
  for_each_part(text, [&](std::string_view name) {
    if (!continues) parts.emplace_back();
    continues = name.starts_with(more_marker);
    if (continues || name.starts_with(key_marker)) {
      parts.back() += unescape(name.substr((continues ? more_marker : key_marker).size()));
    } else {
      parts.back() += name;
    }
  });
  std::string rest;
  for (size_t i = 1; i < parts.size(); i++) rest += (i > 1 ? "/" : "") + parts[i];
  Key key = parts.size() == 1 ? Key("", parts[0]) : Key(parts[0], rest);
  if (of(key) != *this) throw Error(EINVAL, fmt::format("{} is not a well-formed escape", printable(text)));
  return key;
}

void Path::check_as(Kind kind) const {
  if (kind == Kind::file || !name().starts_with(more_marker)) key();
}

std::string_view Path::parent_text() const {
  const size_t slash = text_.rfind('/');
  return std::string_view(text_).substr(0, slash == std::string::npos ? 0 : slash);
}

bool Path::is_within(const Path& folder) const {
  const size_t size = folder.text_.size();
  return folder.is_root() ||
         (text_.starts_with(folder.text_) && (text_.size() == size || text_[size] == '/'));
}

Path Path::rebased(const Path& from, const Path& to) const {
  if (*this == from) return to;
  const std::string rest = text_.substr(from.is_root() ? 0 : from.text_.size() + 1);
  return parse(to.is_root() ? rest : to.text_ + '/' + rest);
}

bool is_reserved_name(std::string_view name, bool at_root) {
  return name == versions_name || (at_root && (name == at_name || name == info_name));
}

bool is_plain_key(std::string_view table, std::string_view key) {
  return is_plain(table, true) && is_plain(key, false);
}

std::string alias_of(std::string_view name) {
  if (name.size() < alias_prefix_size) return std::string(file_marker).append(name);
  return fmt::format("{}{}{:016x}", file_marker, name.substr(0, alias_prefix_size), checksum(name));
}

std::optional<std::string_view> aliased_prefix(std::string_view alias) {
  if (!alias.starts_with(file_marker)) return std::nullopt;
  return alias.substr(file_marker.size(), alias_prefix_size);
}

}  // namespace trlmdb
