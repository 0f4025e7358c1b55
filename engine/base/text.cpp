#include "engine/base/text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <initializer_list>

#include "engine/base/error.hpp"

namespace trlmdb {
namespace {

struct Unit {
  std::initializer_list<std::string_view> names;
  double factor;
};

// A decimal number and one of `units`. Zero needs no unit.
std::optional<uint64_t> parse_quantity(std::string_view text, std::initializer_list<Unit> units) {
  double number = 0;
  const char* const end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, number, std::chars_format::fixed);
  if (error != std::errc{} || !(number >= 0)) return std::nullopt;
  std::string name = lower_case({rest, end});
  name.erase(0, name.find_first_not_of(" \t"));
  if (number == 0 && name.empty()) return 0;
  for (const Unit& unit : units) {
    if (std::ranges::find(unit.names, name) == unit.names.end()) continue;
    if (number * unit.factor < 0x1p62) return static_cast<uint64_t>(number * unit.factor);
  }
  return std::nullopt;
}

}  // namespace

std::string from_printable(std::string_view text) {
  std::string bytes;
  for (std::string_view rest = text; !rest.empty();) {
    const auto byte =
        rest.starts_with("\\x") && rest.size() >= 4 ? from_hex(rest.substr(2, 2)) : std::nullopt;
    if (rest[0] == '\\' && !byte && !rest.starts_with("\\\\")) {
      throw Error(EINVAL,
                  fmt::format(R"('{}' has a backslash that begins neither \\ nor \xHH)", printable(text)));
    }
    bytes += byte ? byte->front() : rest[0];
    rest.remove_prefix(byte ? 4 : rest[0] == '\\' ? 2 : 1);
  }
  return bytes;
}

std::string plural(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string to_hex(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) text += fmt::format("{:02x}", static_cast<uint8_t>(byte));
  return text;
}

std::optional<std::string> from_hex(std::string_view text) {
  if (text.size() % 2 != 0) return std::nullopt;
  std::string bytes;
  for (size_t at = 0; at < text.size(); at += 2) {
    const auto byte = parse_number(text.substr(at, 2), 16);
    if (!byte) return std::nullopt;
    bytes += static_cast<char>(*byte);
  }
  return bytes;
}

std::string lower_case(std::string_view ascii) {
  std::string lower(ascii);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::optional<uint64_t> parse_number(std::string_view text, int base) {
  uint64_t number = 0;
  const char* const end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, number, base);
  if (error != std::errc{} || rest != end) return std::nullopt;
  return number;
}

std::chrono::milliseconds parse_duration(std::string_view text) {
  constexpr uint64_t century_ms = 36525ULL * 86400'000;
  const auto ms = parse_quantity(text, {{{"ms"}, 1},
                                        {{"s", "sec", "second", "seconds"}, 1e3},
                                        {{"m", "min", "minute", "minutes"}, 60e3},
                                        {{"h", "hour", "hours"}, 3600e3},
                                        {{"d", "day", "days"}, 86400e3},
                                        {{"w", "week", "weeks"}, 7 * 86400e3}});
  if (!ms || *ms > century_ms) {
    throw Error(EINVAL,
                fmt::format("'{}' is not a duration: write a number and a unit, as in 250ms, 90s, 10m, "
                            "2h, 3d or 1w, up to 100 years",
                            printable(text)));
  }
  return std::chrono::milliseconds(*ms);
}

uint64_t parse_size(std::string_view text) {
  const auto bytes = parse_quantity(text, {{{"", "b"}, 1},
                                           {{"k", "kb", "kib"}, 0x1p10},
                                           {{"m", "mb", "mib"}, 0x1p20},
                                           {{"g", "gb", "gib"}, 0x1p30},
                                           {{"t", "tb", "tib"}, 0x1p40}});
  if (!bytes) {
    throw Error(EINVAL, fmt::format("'{}' is not a size: write it as in 64K, 500M or 2G", printable(text)));
  }
  return *bytes;
}

std::string format_size(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  double amount = static_cast<double>(bytes) / 1024;
  std::string_view prefixes = "KMGTPE";
  for (; amount >= 1024; amount /= 1024) prefixes.remove_prefix(1);
  return fmt::format("{:.1f} {}iB", amount, prefixes[0]);
}

}  // namespace trlmdb
