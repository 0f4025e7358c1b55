// One file: its versions, and what they hold.
#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/renames.hpp"
#include "mount-tools/actions/absent_content.hpp"
#include "mount-tools/actions/versions.hpp"
#include "mount-tools/system/line_tools.hpp"
#include "mount-tools/web/api.hpp"
#include "mount-tools/web/texts.hpp"

namespace trlmdb::tools::web {
namespace {

constexpr size_t versions_on_a_page = 50;
constexpr uint64_t max_shown_size = 256 << 10;
constexpr uint64_t max_compared_size = 8 << 20;
constexpr uint64_t size_of_an_image_mark = 16;

json::object picture_row(const Transaction& txn, const Operation& version, const Trail& after) {
  json::object row = version_with_parents_as_json(version);
  if (after.path != version.path) {
    row["renamed_from"] = shown(after.path);
    row["parents"].as_array().emplace_back(version.extensions.rename.value().stamp.name());
  }
  if (renames::is_departure(version)) row["renamed_to"] = shown(version.extensions.rename.value().path);
  row["lost"] = lineage::in_conflict(txn, version.path) &&
                std::ranges::count(lineage::rivals(txn, version.path), version.stamp) > 0;
  return row;
}

// At the end of a line, or at least of a character.
void cut_to_size(std::string& text) {
  if (text.size() <= max_shown_size) return;
  size_t end = text.rfind('\n', max_shown_size) + 1;
  if (end == 0) {
    for (end = max_shown_size; end > 0 && (text[end] & 0xc0) == 0x80;) end--;
  }
  text.resize(end);
}

std::string percent_encoded(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) text += '%' + to_hex({&byte, 1});
  return text;
}

}  // namespace

Operation version_in(const Transaction& txn, const Call& call, const std::string& field) {
  const Stamp stamp = call.stamp(field).value_or(Stamp{});
  if (const auto local = locals::find(txn, call.path()); local && local->version.stamp == stamp)
    return local->version;
  auto version = history::read_file_version(txn, stamp);
  if (!version) version = history::read_version(txn, call.path(), Kind::file, stamp);
  if (!version) throw Error(ENOENT, "that version is not on this node. It may have been pruned");
  return *version;
}

json::object file_history(const Call& call) {
  const Transaction txn = call.store.read();
  const Path path = call.path();
  if (const auto local = locals::find(txn, path)) {
    return {{"versions", json::array{json::value(version_with_parents_as_json(local->version))}},
            {"next", nullptr},
            {"current", local->version.stamp.name()},
            {"local", true}};
  }
  const auto newest = history::before(txn, path, Kind::file);
  if (!newest) throw Error(ENOENT, "there is no file " + shown(path) + ", now or in history");
  Trail trail{call.field("from").empty() ? path : call.path("from"), call.stamp("below")};
  json::array versions;
  while (const auto version = versions.size() < versions_on_a_page ? trail.next(txn) : std::nullopt)
    versions.push_back(picture_row(txn, *version, trail));
  json::value next;
  if (Trail(trail).next(txn)) next = {{"from", shown(trail.path)}, {"below", trail.below.value().name()}};
  return {{"versions", std::move(versions)},
          {"next", next},
          {"current", newest->stamp.name()},
          {"conflict", lineage::in_conflict(txn, path)}};
}

json::object text(const Call& call) {
  const Operation version = version_in(call.store.read(), call, "version");
  std::string bytes = start_of(call.store, version, max_shown_size + 1);
  json::object answer = version_as_json(version);
  answer["image"] =
      version.stamp.is_put() && S_ISREG(version.attributes.mode) && image_type(bytes, version.path);
  answer["link"] = S_ISLNK(version.attributes.mode);
  answer["cut"] = bytes.size() > max_shown_size;
  if (is_binary(bytes)) return answer;
  cut_to_size(bytes);
  const TextForm form = form_for({bytes});
  answer.insert({{"text", to_form(bytes, form)}, {"form", name_of(form)}});
  return answer;
}

json::object diff(const Call& call) {
  const Operation older = version_in(call.store.read(), call, "older");
  const Operation newer = version_in(call.store.read(), call, "newer");
  if (std::max(older.content.size, newer.content.size) > max_compared_size) return {};
  const std::string before = start_of(call.store, older, max_compared_size);
  const std::string after = start_of(call.store, newer, max_compared_size);
  if (!can_be_compared(before) || !can_be_compared(after)) return {};
  const TextForm form = form_for({before, after});
  std::string hunks = unified_hunks(to_form(before, form), to_form(after, form));
  const bool is_cut = hunks.size() > max_shown_size;
  cut_to_size(hunks);
  return {{"hunks", hunks}, {"form", name_of(form)}, {"cut", is_cut}};
}

// Nothing from the store may become a page: it is an image in an <img>, or else a download.
HttpResponse content(const Call& call) {
  const Operation version = version_in(call.store.read(), call, "version");
  const auto type = image_type(start_of(call.store, version, size_of_an_image_mark), version.path);
  return {.headers = {{"Content-Type", std::string(type.value_or("application/octet-stream"))},
                      {"Content-Disposition",
                       "attachment; filename*=UTF-8''" + percent_encoded(printable(version.path.name()))},
                      {"Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; sandbox"}},
          .stream =
              [&store = call.store, version](const HttpResponse::Sink& sink) {
                AbsentContent(store).stream(version.stamp, version.content, sink);
              },
          .streamed_size = version.content.size};
}

}  // namespace trlmdb::tools::web
