#include "mount-tools/web/texts.hpp"

#include <algorithm>
#include <array>

#include "engine/base/text.hpp"
#include "mount-tools/actions/absent_content.hpp"

namespace trlmdb::tools::web {
namespace {

using namespace std::string_view_literals;

constexpr int max_compared_lines = 100'000;
constexpr std::array form_names{"plain"sv, "crlf"sv, "escaped"sv};

std::string replaced(std::string_view text, std::string_view from, std::string_view to) {
  std::string result;
  for (size_t at = 0; (at = text.find(from)) != std::string_view::npos; text.remove_prefix(at + from.size()))
    result.append(text.substr(0, at)).append(to);
  return result.append(text);
}

bool suits(std::string_view bytes, TextForm form) {
  const std::string text = to_form(bytes, form);
  const auto is_control = [](char letter) {
    return letter >= 0 && letter < ' ' && letter != '\n' && letter != '\t';
  };
  return is_utf8(text) && std::ranges::none_of(text, is_control) && from_form(text, form) == bytes;
}

}  // namespace

std::string start_of(Store& store, const Operation& version, uint64_t size) {
  std::string bytes;
  AbsentContent(store).stream(
      version.stamp, version.content, [&](std::string_view part) { bytes += part; }, size);
  return bytes;
}

std::optional<std::string_view> image_type(std::string_view start, const Path& path) {
  const auto has = [&](size_t offset, std::string_view mark) {
    return start.substr(std::min(offset, start.size())).starts_with(mark);
  };
  if (has(0, "\x89PNG\r\n")) return "image/png";
  if (has(0, "\xff\xd8\xff")) return "image/jpeg";
  if (has(0, "GIF87a") || has(0, "GIF89a")) return "image/gif";
  if (has(0, "RIFF") && has(8, "WEBP")) return "image/webp";
  if (has(4, "ftypavif")) return "image/avif";
  if (lower_case(path.name()).ends_with(".svg")) return "image/svg+xml";
  return std::nullopt;
}

bool can_be_compared(std::string_view bytes) {
  return !is_binary(bytes) && std::ranges::count(bytes, '\n') <= max_compared_lines;
}

TextForm form_for(const std::vector<std::string_view>& texts) {
  for (const TextForm form : {TextForm::plain, TextForm::crlf}) {
    if (std::ranges::all_of(texts, [&](std::string_view text) { return suits(text, form); })) return form;
  }
  return TextForm::escaped;
}

std::string_view name_of(TextForm form) {
  return form_names.at(static_cast<size_t>(form));
}

TextForm form_named(std::string_view name) {
  const auto* const found = std::ranges::find(form_names, name);
  if (found == form_names.end()) throw Error(EINVAL, "a text's form is plain, crlf or escaped");
  return static_cast<TextForm>(found - form_names.begin());
}

std::string to_form(std::string_view bytes, TextForm form) {
  if (form != TextForm::escaped)
    return form == TextForm::plain ? std::string(bytes) : replaced(bytes, "\r\n", "\n");
  return printable_but(bytes, "\n\t");
}

std::string from_form(std::string_view text, TextForm form) {
  if (form != TextForm::escaped)
    return form == TextForm::plain ? std::string(text) : replaced(text, "\n", "\r\n");
  try {
    return from_printable(text);
  } catch (const Error&) {
    throw Error(EINVAL, R"(in this file a backslash must be written as \\, or begin \xHH)");
  }
}

}  // namespace trlmdb::tools::web
