#include "replication/bucket/objects/settings.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <ranges>

#include "engine/base/text.hpp"
#include "replication/configuration/config.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr std::string_view settings_file = "bucket";
constexpr size_t max_prefix_size = 512;

bool is_made_of(std::string_view text, std::string_view punctuation) {
  return std::ranges::all_of(text, [&](char letter) {
    return (letter > 0 && std::isalnum(letter) != 0) || punctuation.find(letter) != std::string_view::npos;
  });
}

std::string_view stripped(std::string_view text, std::string_view letters) {
  text.remove_prefix(std::min(text.find_first_not_of(letters), text.size()));
  return text.substr(0, text.find_last_not_of(letters) + 1);
}

Credentials checked(Credentials credentials, std::string_view where) {
  if (credentials.access_key.empty() || credentials.secret.empty())
    throw Error(EINVAL, fmt::format("there is no AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in {}", where));
  const std::string all = credentials.access_key + credentials.secret + credentials.session_token;
  if (!std::ranges::all_of(all, [](char letter) { return letter > ' ' && letter <= '~'; }))
    throw Error(EINVAL,
                fmt::format("a credential in {} holds a space, or a character that is not ASCII", where));
  return credentials;
}

std::string checked_endpoint(std::string_view endpoint) {
  const std::string plain = lower_case(endpoint.substr(0, endpoint.find_last_not_of('/') + 1));
  const size_t host = plain.starts_with("https://") ? 8 : plain.starts_with("http://") ? 7 : 0;
  if (host == 0 || !is_made_of(std::string_view(plain).substr(host), ".-_:[]"))
    throw Error(EINVAL, "an endpoint is https://HOST or https://HOST:PORT, with no path and no credentials");
  Address::parse(std::string_view(plain).substr(host), 1);
  return plain;
}

}  // namespace

Credentials Credentials::from_environment() {
  const auto variable = [](const char* name) {
    const char* const value = std::getenv(name);
    return std::string(value != nullptr ? value : "");
  };
  return checked(
      {variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"), variable("AWS_SESSION_TOKEN")},
      "the environment. Set them, or give --credentials FILE");
}

Credentials Credentials::parse(std::string_view text) {
  if (text.starts_with("\xef\xbb\xbf")) text.remove_prefix(3);
  std::map<std::string_view, Credentials> profiles;
  std::string_view profile = "default";
  for (const auto piece : std::views::split(text, '\n')) {
    std::string_view line = stripped({piece.begin(), piece.end()}, " \t\r");
    if (line.starts_with('[')) profile = stripped(line, "[] ");
    if (line.starts_with("export ")) line.remove_prefix(line.find(' '));
    const size_t equals = line.find('=');
    if (equals == std::string_view::npos) continue;
    const std::string name = lower_case(stripped(line.substr(0, equals), " \t"));
    const std::string_view value = stripped(line.substr(equals + 1), " \t\"'");
    if (name == "aws_access_key_id") profiles[profile].access_key = value;
    if (name == "aws_secret_access_key") profiles[profile].secret = value;
    if (name == "aws_session_token") profiles[profile].session_token = value;
  }
  if (profiles.size() > 1 && !profiles.contains("default"))
    throw Error(EINVAL, "the credentials file has several profiles, and none is [default]");
  return checked(profiles.size() == 1 ? profiles.begin()->second : profiles["default"],
                 "the credentials file");
}

Site Site::parse(std::string_view url, std::string_view endpoint, std::string_view region) {
  constexpr std::string_view scheme = "s3://";
  const std::string_view path = url.starts_with(scheme) ? url.substr(scheme.size()) : "";
  const size_t slash = std::min(path.find('/'), path.size());
  Site site{std::string(path.substr(0, slash)), std::string(stripped(path.substr(slash), "/")),
            checked_endpoint(endpoint), std::string(region)};
  if (!site.prefix.empty()) site.prefix += '/';
  const std::string whole = '/' + site.bucket + '/' + site.prefix;
  const auto has = [&](std::string_view part) { return whole.find(part) != std::string::npos; };
  if (!is_made_of(whole, "/.-_") || has("//") || has("/./") || has("/../") || whole.size() > max_prefix_size)
    throw Error(EINVAL, "a bucket is named as s3://BUCKET/PREFIX, in up to 512 letters, digits and . - _ /");
  if (region.empty() || !is_made_of(region, "-_"))
    throw Error(EINVAL, "a region is a name such as us-east-1");
  return site;
}

std::string Site::url() const {
  return fmt::format("s3://{}{}{}", bucket, prefix.empty() ? "" : "/", stripped(prefix, "/"));
}

std::optional<Settings> Settings::load(const Store& store) {
  const auto file = store.side_files().open_existing(settings_file, O_RDONLY);
  if (!file) return std::nullopt;
  const std::string bytes = file->read(max_config_size * 2);
  Settings settings;
  const bool is_whole = is_sound([&] {
    Decoder in(verified(bytes));
    const auto next = [&] { return std::string(in.string()); };
    settings = {{next(), next(), next(), next(), next(), in.byte() != 0}, {next(), next(), next()}, next()};
  });
  if (!is_whole)
    throw Error(EINVAL,
                printable(file->path()) + " is damaged. Delete it, and run `trlmdb bucket add` with --key");
  return settings;
}

void Settings::save(const Store& store) const {
  Encoder out;
  out.string(site.bucket)
      .string(site.prefix)
      .string(site.endpoint)
      .string(site.region)
      .string(site.authorities);
  out.byte(site.virtual_host ? 1 : 0);
  out.string(credentials.access_key).string(credentials.secret).string(credentials.session_token).string(key);
  replace_file(store.side_files().path(settings_file), with_checksum(out.take()));
}

void Settings::remove(const Store& store) {
  store.side_files().remove(settings_file);
  store.side_files().sync();
}

}  // namespace trlmdb::replication::bucket
