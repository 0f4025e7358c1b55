#include "engine/model/attributes.hpp"

#include "engine/model/path.hpp"

namespace trlmdb {
namespace {

void encode_time(Encoder& out, FileTime time) {
  out.varint(static_cast<uint64_t>(time.seconds)).u32(time.nanoseconds);
}

FileTime decode_time(Decoder& in) {
  const FileTime time{static_cast<int64_t>(in.varint()), in.u32()};
  Decoder::require(time.nanoseconds < 1'000'000'000, "a time has too many nanoseconds");
  return time;
}

bool is_known_mode(uint32_t mode) {
  const bool typed = S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
                     S_ISCHR(mode) || S_ISBLK(mode);
  return typed && (mode & ~uint32_t{S_IFMT | 07777}) == 0;
}

}  // namespace

Attributes Attributes::defaults(Kind kind, Instant time) {
  const uint32_t mode = kind == Kind::folder ? S_IFDIR | 0755 : S_IFREG | 0644;
  return {.mode = mode, .mtime = time.file_time(), .atime = time.file_time()};
}

void Attributes::assign(const Attributes& from, uint8_t fields) {
  if ((fields & mode_field) != 0) mode = (mode & S_IFMT) | (from.mode & 07777);
  if ((fields & uid_field) != 0) uid = from.uid;
  if ((fields & gid_field) != 0) gid = from.gid;
  if ((fields & mtime_field) != 0) mtime = from.mtime;
  if ((fields & atime_field) != 0) atime = from.atime;
  if ((fields & xattrs_field) != 0) xattrs = from.xattrs;
}

bool Attributes::differs(const Attributes& other, uint8_t fields) const {
  const auto has = [&](Field field) { return (fields & field) != 0; };
  return (has(mode_field) && (mode & 07777) != (other.mode & 07777)) ||
         (has(uid_field) && uid != other.uid) || (has(gid_field) && gid != other.gid) ||
         (has(mtime_field) && mtime != other.mtime) || (has(atime_field) && atime != other.atime) ||
         (has(xattrs_field) && xattrs != other.xattrs);
}

size_t Attributes::xattrs_size() const {
  size_t size = 0;
  for (const auto& [name, value] : xattrs) size += name.size() + value.size();
  return size;
}

void Attributes::encode(Encoder& out) const {
  // Adding one makes `unowned` a single byte.
  out.varint(mode).varint(uid + 1U).varint(gid + 1U).varint(device);
  encode_time(out, mtime);
  encode_time(out, atime);
  out.varint(xattrs.size());
  for (const auto& [name, value] : xattrs) out.string(name).string(value);
}

Attributes Attributes::decode(Decoder& in) {
  Attributes attributes;
  attributes.mode = in.varint32();
  attributes.uid = in.varint32() - 1U;
  attributes.gid = in.varint32() - 1U;
  attributes.device = in.varint32();
  attributes.mtime = decode_time(in);
  attributes.atime = decode_time(in);
  Decoder::require(is_known_mode(attributes.mode), "the mode is unknown");
  size_t size = 0;
  for (uint64_t count = in.varint(max_xattrs_size); count > 0; count--) {
    const std::string_view name = in.string(max_name_size);
    const std::string_view value = in.string();
    size += name.size() + value.size();
    Decoder::require(
        name.starts_with("user.") && name.find('\0') == std::string_view::npos && size <= max_xattrs_size,
        "an xattr is not allowed");
    attributes.xattrs.emplace(name, value);
  }
  return attributes;
}

}  // namespace trlmdb
