#include "engine/base/printable.hpp"

#include <fmt/core.h>

#include <array>
#include <cstdint>

namespace trlmdb {
namespace {

// The length of the well-formed sequence that `bytes` starts with, or 0.
size_t utf8_sequence_length(std::string_view bytes) {
  if (bytes.empty()) return 0;
  const auto lead = static_cast<uint8_t>(bytes[0]);
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const size_t length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (bytes.size() < length) return 0;
  uint32_t point = lead & (0x7fU >> length);
  for (const char next : bytes.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    point = point << 6 | (static_cast<uint8_t>(next) & 0x3fU);
  }
  constexpr std::array<uint32_t, 5> lowest{0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = point >= 0xd800 && point < 0xe000;
  return point >= lowest[length] && point <= 0x10ffff && !surrogate ? length : 0;
}

}  // namespace

bool is_utf8(std::string_view bytes) {
  while (const size_t length = utf8_sequence_length(bytes)) bytes.remove_prefix(length);
  return bytes.empty();
}

std::string printable(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const auto lead = static_cast<uint8_t>(bytes[0]);
    size_t length = utf8_sequence_length(bytes);
    const bool control =
        lead < 0x20 || lead == 0x7f || (length == 2 && lead == 0xc2 && static_cast<uint8_t>(bytes[1]) < 0xa0);
    if (length == 0 || control) {
      text += fmt::format("\\x{:02x}", lead);
      length = 1;
    } else {
      text += lead == '\\' ? "\\\\" : bytes.substr(0, length);
    }
    bytes.remove_prefix(length);
  }
  return text;
}

std::string printable_but(std::string_view bytes, std::string_view kept) {
  std::string text;
  while (!bytes.empty()) {
    const size_t end = std::min(bytes.find_first_of(kept), bytes.size());
    text.append(printable(bytes.substr(0, end))).append(bytes.substr(end, 1));
    bytes.remove_prefix(std::min(bytes.size(), end + 1));
  }
  return text;
}

}  // namespace trlmdb
