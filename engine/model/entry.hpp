#pragma once

#include <optional>
#include <string>

#include "engine/model/operation.hpp"

namespace trlmdb {

// A file or a folder as it stands: one put with its amendments.
struct Entry {
  Stamp stamp;
  Stamp amended;  // The latest amendment, or `stamp`.
  Instant changed;
  Attributes attributes;
  Content content;
  std::string node;
  uint64_t inode = 0;  // The identity's, unless it had another here before it got one.

  // For folders. An implicit one exists only because something is in it.
  bool implicit = false;
  Instant mtime_set;
  Instant linked;  // When a name in it last came or went.

  Identity identity{};
  bool local = false;  // These two as in Extensions.
  bool fleeting = false;

  // From a version. A delete gives an implicit entry with the attributes that it carries.
  static Entry of(const Operation& version);
  static Entry implicit_folder(const Path& path, Instant time);

  Kind kind() const { return S_ISDIR(attributes.mode) ? Kind::folder : Kind::file; }
  FileTime mtime() const { return linked > mtime_set ? linked.file_time() : attributes.mtime; }
  FileTime ctime() const { return std::max(changed, linked).file_time(); }
  Attributes current_attributes() const;  // With mtime() in them.

  // Its identity. For a plain version, the one that every node would give it.
  Identity known() const;
  uint64_t file() const;  // Of that.

  void amend(const Operation& amendment);

  bool operator==(const Entry&) const = default;
};

// Brings what is at a path up to date with an operation on it, unless that is old news.
// A new version takes `inode` if it is not zero. Otherwise the number stays, unless it is another file.
void advance(std::optional<Entry>& entry, const Operation& op, uint64_t inode);

// An inode number from any seed: never zero or the root's, and positive as a signed number.
inline uint64_t inode_number(uint64_t seed) {
  return seed >> 2 | uint64_t{1} << 61;
}

// The number that every node derives from a version.
uint64_t number_of(const Stamp& stamp);

}  // namespace trlmdb
