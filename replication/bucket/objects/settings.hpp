#pragma once

#include <optional>
#include <string>

#include "engine/store/store.hpp"

// Where a store's bucket is, and the secrets for it. Refusals throw EINVAL, and repeat no secret.
namespace trlmdb::replication::bucket {

struct Credentials {
  std::string access_key;
  std::string secret;
  std::string session_token;

  static Credentials from_environment();
  // Lines of NAME=VALUE, as for the environment or in a profile of AWS's credentials file.
  static Credentials parse(std::string_view text);

  bool operator==(const Credentials&) const = default;
};

struct Site {
  std::string bucket;
  std::string prefix;  // Empty, or ending in a slash.
  std::string endpoint;
  std::string region = "us-east-1";
  std::string authorities{};  // In PEM. If empty, the system's are trusted.
  bool virtual_host = false;

  static Site parse(std::string_view url, std::string_view endpoint, std::string_view region);
  std::string url() const;

  bool operator==(const Site&) const = default;
};

inline constexpr const char* lack_of_settings =
    "this store had a bucket, and lacks its settings. Run `trlmdb bucket add` with --key, or `trlmdb bucket "
    "remove`";

struct Settings {
  Site site;
  Credentials credentials;
  std::string key;

  static std::optional<Settings> load(const Store& store);
  void save(const Store& store) const;
  static void remove(const Store& store);

  bool operator==(const Settings&) const = default;
};

}  // namespace trlmdb::replication::bucket
