#include "replication/bucket/objects/s3_replies.hpp"

#include <algorithm>
#include <pugixml.hpp>

#include "engine/base/codec.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t max_error_code_size = 64;

std::chrono::seconds age_at(std::time_t now, const char* modified) {
  std::tm time{};
  if (::strptime(modified, "%Y-%m-%dT%H:%M:%S", &time) == nullptr) return {};
  return std::chrono::seconds(now - ::timegm(&time));
}

}  // namespace

Listing parse_listing(std::string_view xml, std::string_view after, std::time_t now) {
  pugi::xml_document document;
  Decoder::require(static_cast<bool>(document.load_buffer(xml.data(), xml.size())), "it is not XML");
  const pugi::xml_node result = document.child("ListBucketResult");
  const std::string_view is_truncated = result.child_value("IsTruncated");
  Decoder::require(is_truncated == "true" || is_truncated == "false", "it is not a listing");
  Listing listing{{{}, is_truncated == "true"}, result.child_value("NextContinuationToken")};
  for (const pugi::xml_node object : result.children("Contents")) {
    const std::string_view name = object.child_value("Key");
    const auto size = parse_number(object.child_value("Size"));
    Decoder::require(size.has_value(), "an object has no size");
    Decoder::require(name > after, "its names are not in order");
    listing.page.objects.push_back(
        {std::string(name), *size, age_at(now, object.child_value("LastModified"))});
    after = name;
  }
  return listing;
}

std::string parse_error_code(std::string_view xml) {
  pugi::xml_document document;
  document.load_buffer(xml.data(), xml.size());
  const std::string code = document.child("Error").child_value("Code");
  const bool is_a_word =
      std::ranges::all_of(code, [](char letter) { return letter > 0 && std::isalnum(letter) != 0; });
  return is_a_word && code.size() <= max_error_code_size ? code : "";
}

}  // namespace trlmdb::replication::bucket
