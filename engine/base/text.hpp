#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/printable.hpp"

namespace trlmdb {

// The inverse of printable(). Throws EINVAL for any other use of a backslash.
std::string from_printable(std::string_view text);

std::string to_hex(std::string_view bytes);
std::optional<std::string> from_hex(std::string_view text);
std::string lower_case(std::string_view ascii);

// The whole of `text` as a number: no sign, no spaces.
std::optional<uint64_t> parse_number(std::string_view text, int base = 10);

// "90s", "10m", "1.5h", "3d", "2w", "250ms" or "0". Throws EINVAL, naming the forms.
std::chrono::milliseconds parse_duration(std::string_view text);

// "4096", "64K", "500M", "1.5GiB", in powers of 1024. Throws EINVAL, naming the forms.
uint64_t parse_size(std::string_view text);
std::string format_size(uint64_t bytes);
std::string plural(uint64_t count, std::string_view noun);  // "1 file", "2 files".

}  // namespace trlmdb
