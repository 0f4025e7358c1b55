#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/store/store.hpp"

// Content as a browser can show it and edit it, without a byte being lost.
namespace trlmdb::tools::web {

// The first bytes of a version, or all of a short one. It may have to fetch them, so no transaction may be
// open.
std::string start_of(Store& store, const Operation& version, uint64_t size);

std::optional<std::string_view> image_type(std::string_view start, const Path& path);
inline bool is_binary(std::string_view bytes) {
  return bytes.find('\0') != std::string_view::npos;
}

// Comparing many lines that repeat takes quadratic time, and cannot be stopped.
bool can_be_compared(std::string_view bytes);

// plain: UTF-8 with LF. crlf: the same, but every line ends in CRLF. escaped: with \\ and \xHH.
enum class TextForm { plain, crlf, escaped };
TextForm form_for(const std::vector<std::string_view>& texts);  // The first that suits them all.
std::string_view name_of(TextForm form);
TextForm form_named(std::string_view name);

std::string to_form(std::string_view bytes, TextForm form);
std::string from_form(std::string_view text, TextForm form);

}  // namespace trlmdb::tools::web
