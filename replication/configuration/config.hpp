#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "engine/upkeep/prune.hpp"

namespace trlmdb::replication {

inline constexpr size_t max_config_size = size_t{1} << 20;
inline constexpr size_t fingerprint_size = 32;

struct Address {
  std::string host;
  uint16_t port = 0;

  // HOST:PORT or [IPV6]:PORT. Without `default_port` the port is required. Throws EINVAL.
  static Address parse(std::string_view text, std::optional<uint16_t> default_port = {});
  std::string text() const;

  auto operator<=>(const Address&) const = default;
};

struct Dial {
  std::string node;
  Address address;

  auto operator<=>(const Dial&) const = default;
};

// The settings in docs/configuration.md.
struct Config {
  std::string node;
  std::string database;
  std::optional<uint16_t> port;
  std::set<uint16_t> extra_ports;
  std::vector<std::string> listen;  // Empty for loopback.
  std::optional<Address> member_address;
  bool introductions = true;
  std::chrono::milliseconds timeout{1000};
  std::set<std::string> accept;
  std::set<Dial> connect;
  std::map<std::string, std::string> trust;  // Fingerprints by node.
  std::set<std::string> read_only;
  bool insecure = false;
  bool obeys_purges = false;
  Retention retention;
  std::chrono::milliseconds vacuum_interval = std::chrono::hours(1);
  std::chrono::milliseconds bucket_poll = std::chrono::seconds(10);
  std::optional<uint64_t> cache_size;
  std::vector<std::string> warnings;
  bool is_missing = false;  // The file has gone from under a running node, which has kept only its name.

  // Both throw EINVAL as "FILE:LINE: what is wrong". Only load() insists on a name for the node.
  static Config parse(std::string_view bytes, std::string_view file_name);
  static Config load(const std::string& path);

  std::set<std::string> peers() const;
  bool replicates() const { return port || !connect.empty() || (member_address && introductions); }
};

void check_node_name(std::string_view name);

// Changes a configuration file, and keeps the rest of its text. Edits exclude each other across
// processes. A file that was UTF-16 is written back as UTF-8.
class ConfigEditor {
 public:
  explicit ConfigEditor(std::string path);  // The file need not exist.

  const Config& config() const { return config_; }
  const std::string& text() const { return text_; }
  void add(std::string_view name, std::string_view value);
  void add_for_peer(std::string_view name, std::string_view node, std::string_view value = {});
  void remove(std::string_view name);
  void remove_peer(std::string_view node);
  void save();

 private:
  std::string path_;
  File lock_;
  std::string text_;
  Config config_;
};

}  // namespace trlmdb::replication
