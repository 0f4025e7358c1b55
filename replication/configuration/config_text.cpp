#include "replication/configuration/config_text.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view byte_order_mark = "\xef\xbb\xbf";

// What word processors and web pages put in the place of a space, too.
constexpr std::array blanks{" "sv,        "\t"sv,           "\v"sv,           "\f"sv,         "\x1a"sv,
                            "\xc2\xa0"sv, "\xe2\x80\x8b"sv, "\xe3\x80\x80"sv, byte_order_mark};

constexpr std::array<std::pair<std::string_view, std::string_view>, 4> quotes{
    {{"\"", "\""}, {"'", "'"}, {"\xe2\x80\x9c", "\xe2\x80\x9d"}, {"\xe2\x80\x98", "\xe2\x80\x99"}}};

std::string_view trim(std::string_view text) {
  for (size_t size = SIZE_MAX; std::exchange(size, text.size()) != text.size();) {
    for (const std::string_view blank : blanks) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

bool starts_with_blank(std::string_view text) {
  return std::ranges::any_of(blanks, [&](std::string_view blank) { return text.starts_with(blank); });
}

// A # starts a comment after a blank, and outside quotes.
std::string_view without_comment(std::string_view value) {
  bool starts_word = true;
  for (size_t at = 0; at < value.size(); at++) {
    if (starts_word && value[at] == '#') return value.substr(0, at);
    if (starts_word && (value[at] == '"' || value[at] == '\'')) {
      if (const size_t end = value.find(value[at], at + 1); end != std::string_view::npos) at = end;
    }
    starts_word = value[at] == ' ' || value[at] == '\t' || value.substr(0, at + 1).ends_with("\xc2\xa0");
  }
  return value;
}

const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe") || (bytes.size() > 1 && bytes[0] != 0 && bytes[1] == 0)) {
    return "UTF-16LE";
  }
  if (bytes.starts_with("\xfe\xff") || (bytes.size() > 1 && bytes[0] == 0 && bytes[1] != 0)) {
    return "UTF-16BE";
  }
  return nullptr;
}

std::string to_utf8(std::string bytes, const char* encoding) {
  iconv_t opened = ::iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(opened) == -1) {
    throw Error(EINVAL, std::string("this system cannot read ") + encoding);
  }
  const std::unique_ptr<void, decltype(&::iconv_close)> converter(opened, ::iconv_close);
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  if (::iconv(opened, &in, &in_left, &out, &out_left) == SIZE_MAX) {
    throw Error(EINVAL,
                std::string("it begins as ") + encoding + ", but does not go on so. Save it as UTF-8");
  }
  text.resize(text.size() - out_left);
  return text;
}

}  // namespace

std::string decode_config_text(std::string_view bytes) {
  const char* const encoding = wide_encoding(bytes);
  std::string text = encoding != nullptr ? to_utf8(std::string(bytes), encoding) : std::string(bytes);
  if (text.starts_with(byte_order_mark)) text.erase(0, byte_order_mark.size());
  if (text.find('\0') != std::string::npos) {
    throw Error(EINVAL, "it holds NUL bytes, so it is not a text file");
  }
  return text;
}

std::vector<ConfigLine> split_config_lines(std::string_view text) {
  std::vector<ConfigLine> lines;
  while (!text.empty()) {
    const size_t end = std::min(text.find_first_of("\r\n"), text.size());
    const std::string_view content = trim(text.substr(0, end));
    const std::string_view whole = text.substr(0, end + (text.substr(end).starts_with("\r\n") ? 2 : 1));
    text.remove_prefix(whole.size());

    const bool is_blank = content.empty() || content.starts_with('#') || content.starts_with(';');
    ConfigLine& line = lines.emplace_back(ConfigLine{lines.size() + 1, whole, {}, {}, is_blank});
    const size_t equals = content.find('=');
    if (is_blank || equals == std::string_view::npos) continue;
    line.name = lower_case(unquote(trim(content.substr(0, equals))));
    line.value = trim(without_comment(content.substr(equals + 1)));
  }
  return lines;
}

std::string_view unquote(std::string_view value) {
  for (const auto& [open, close] : quotes) {
    if (value.size() < open.size() + close.size() || !value.starts_with(open)) continue;
    if (value.find(close, open.size()) == value.size() - close.size()) {
      return value.substr(open.size(), value.size() - open.size() - close.size());
    }
  }
  return value;
}

std::pair<std::string_view, std::string_view> split_last_word(std::string_view value) {
  value = trim(unquote(value));
  for (size_t at = value.size(); at-- > 0;) {
    if (starts_with_blank(value.substr(at))) {
      return {unquote(trim(value.substr(0, at))), unquote(trim(value.substr(at)))};
    }
  }
  return {value, {}};
}

}  // namespace trlmdb::replication
