#pragma once

#include <sys/stat.h>

#include <map>
#include <string>

#include "engine/model/path.hpp"
#include "engine/model/stamp.hpp"

namespace trlmdb {

inline constexpr size_t max_xattrs_size = size_t{64} << 10;

struct Attributes {
  static constexpr uint32_t unowned = UINT32_MAX;  // Shown as the user who mounted.

  // What an amendment sets.
  enum Field : uint8_t {
    mode_field = 1,
    uid_field = 2,
    gid_field = 4,
    mtime_field = 8,
    atime_field = 16,
    xattrs_field = 32,
    time_fields = mtime_field | atime_field,
    all_fields = 63
  };

  uint32_t mode = S_IFREG | 0644;
  uint32_t uid = unowned;
  uint32_t gid = unowned;
  FileTime mtime{};
  FileTime atime{};
  uint32_t device = 0;
  std::map<std::string, std::string, std::less<>> xattrs{};

  static Attributes defaults(Kind kind, Instant time);
  void assign(const Attributes& from, uint8_t fields);
  bool differs(const Attributes& other, uint8_t fields) const;
  size_t xattrs_size() const;
  bool is_same_type(const Attributes& other) const {
    return (mode & S_IFMT) == (other.mode & S_IFMT) && device == other.device;
  }

  void encode(Encoder& out) const;
  static Attributes decode(Decoder& in);

  bool operator==(const Attributes&) const = default;
};

}  // namespace trlmdb
