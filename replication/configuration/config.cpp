#include "replication/configuration/config.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>

#include <algorithm>
#include <filesystem>
#include <functional>

#include "engine/base/text.hpp"
#include "replication/configuration/config_text.hpp"

namespace trlmdb::replication {
namespace {

constexpr uint16_t original_default_port = 80;
constexpr size_t max_warnings = 20;

[[noreturn]] void refuse(std::string_view value, std::string_view expected) {
  throw Error(EINVAL, fmt::format("'{}' is not {}", printable(value.substr(0, 200)), expected));
}

uint16_t parse_port(std::string_view text) {
  const auto port = parse_number(text);
  if (!port || *port == 0 || *port > UINT16_MAX) refuse(text, "a port from 1 to 65535");
  return static_cast<uint16_t>(*port);
}

std::string parse_host(std::string_view text) {
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  const auto is_host_letter = [](char letter) {
    return std::isalnum(static_cast<unsigned char>(letter)) != 0 ||
           std::string_view(".-_:%").find(letter) != std::string_view::npos;
  };
  if (text.empty() || text.size() > 255 || !std::ranges::all_of(text, is_host_letter) ||
      std::ranges::count(text, ':') == 1) {
    refuse(text, "a host name or an IP address");
  }
  return std::string(text);
}

std::string parse_node(std::string_view text) {
  check_node_name(text);
  return std::string(text);
}

bool parse_switch(std::string_view text) {
  const std::string word = lower_case(text);
  if (word == "yes" || word == "true" || word == "on" || word == "1") return true;
  if (word == "no" || word == "false" || word == "off" || word == "0") return false;
  refuse(text, "yes or no");
}

void add_connect(Config& config, std::string_view value) {
  const auto [node, address] = split_last_word(value);
  if (address.empty()) refuse(value, "a node and its address, as in: connect = b host:7440");
  config.connect.insert({parse_node(node), Address::parse(address, original_default_port)});
}

void add_trust(Config& config, std::string_view value) {
  const auto [node, hex] = split_last_word(value);
  const std::string fingerprint = lower_case(hex);
  if (from_hex(fingerprint).value_or("").size() != fingerprint_size) {
    refuse(value, "a node and its fingerprint of 64 hex digits");
  }
  const auto [known, added] = config.trust.emplace(parse_node(node), fingerprint);
  if (!added && known->second != fingerprint) {
    throw Error(EINVAL, printable(node) + " already has another fingerprint");
  }
}

void set_timeout(Config& config, std::string_view value) {
  const auto plain = parse_number(value);
  const auto timeout = parse_duration(plain ? std::string(value) + "ms" : value);
  if (timeout.count() > 0) config.timeout = timeout;
}

void set_keep_last(Config& config, std::string_view value) {
  config.retention.keep_last = parse_number(value);
  if (config.retention.keep_last.value_or(0) == 0) refuse(value, "a number of versions, 1 or more");
}

void set_vacuum_interval(Config& config, std::string_view value) {
  config.vacuum_interval = parse_duration(value);
  if (config.vacuum_interval.count() == 0) refuse(value, "an interval above zero");
}

void set_bucket_poll(Config& config, std::string_view value) {
  config.bucket_poll = parse_duration(value);
  if (config.bucket_poll < std::chrono::milliseconds(100)) refuse(value, "an interval of 100ms or more");
}

void set_cache_size(Config& config, std::string_view value) {
  config.cache_size = parse_size(value);
  if (config.cache_size < uint64_t{1} << 20) refuse(value, "a size of 1M or more");
}

void set_purge(Config& config, std::string_view value) {
  config.obeys_purges = lower_case(value) == "auto";
  if (!config.obeys_purges && lower_case(value) != "manual") refuse(value, "auto or manual");
}

struct Setting {
  std::string_view name;
  bool repeats;
  void (*apply)(Config&, std::string_view value);
};

constexpr std::array<Setting, 19> settings{{
    {"node", false, [](Config& config, std::string_view value) { config.node = parse_node(value); }},
    {"database", false, [](Config& config, std::string_view value) { config.database = value; }},
    {"port", false, [](Config& config, std::string_view value) { config.port = parse_port(value); }},
    {"extra_port", true,
     [](Config& config, std::string_view value) { config.extra_ports.insert(parse_port(value)); }},
    {"member_address", false,
     [](Config& config, std::string_view value) { config.member_address = Address::parse(value); }},
    {"introductions", false,
     [](Config& config, std::string_view value) { config.introductions = parse_switch(value); }},
    {"read_only", true,
     [](Config& config, std::string_view value) { config.read_only.insert(parse_node(value)); }},
    {"listen", true,
     [](Config& config, std::string_view value) { config.listen.push_back(parse_host(value)); }},
    {"timeout", false, set_timeout},
    {"accept", true, [](Config& config, std::string_view value) { config.accept.insert(parse_node(value)); }},
    {"connect", true, add_connect},
    {"trust", true, add_trust},
    {"insecure", false,
     [](Config& config, std::string_view value) { config.insecure = parse_switch(value); }},
    {"keep", false,
     [](Config& config, std::string_view value) { config.retention.keep = parse_duration(value); }},
    {"keep_last", false, set_keep_last},
    {"vacuum_interval", false, set_vacuum_interval},
    {"purge", false, set_purge},
    {"bucket_poll", false, set_bucket_poll},
    {"cache_size", false, set_cache_size},
}};

bool names_a_peer_first(std::string_view setting) {
  return setting == "connect" || setting == "trust";
}

// Ignoring a mistyped line would leave a peer reachable in plaintext or able to write, or a port open.
void check_not_a_broken_restriction(const ConfigLine& line) {
  const size_t start = std::min(line.whole.find_first_not_of(" \t"), line.whole.size());
  std::string word =
      lower_case(line.whole.substr(start, line.whole.find_first_of(" \t:=\r\n", start) - start));
  std::erase_if(word, [](char letter) { return letter == '-' || letter == '_'; });
  if (word == "trust") throw Error(EINVAL, "write it as: trust = NODE FINGERPRINT");
  if (word == "readonly") throw Error(EINVAL, "write it as: read_only = NODE");
  if (word.starts_with("introduction")) throw Error(EINVAL, "write it as: introductions = no");
}

// Returns a warning, if there is one.
std::string apply_line(Config& config, const ConfigLine& line,
                       std::map<std::string, std::string_view>& given) {
  if (line.name.empty()) {
    check_not_a_broken_restriction(line);
    return "this line is ignored, as it is not 'name = value'";
  }
  const auto* const setting = std::ranges::find(settings, line.name, &Setting::name);
  if (setting == settings.end()) {
    check_not_a_broken_restriction(line);
    return fmt::format("'{}' is not a setting, and is ignored", printable(line.name.substr(0, 200)));
  }
  const std::string_view value = names_a_peer_first(line.name) ? line.value : unquote(line.value);
  if (value.empty()) throw Error(EINVAL, line.name + " has no value");
  if (value.starts_with('"') && !names_a_peer_first(line.name)) {
    throw Error(EINVAL, "the quotes do not match");
  }
  if (const auto [first, is_new] = given.emplace(line.name, value);
      !is_new && !setting->repeats && first->second != value) {
    throw Error(EINVAL, line.name + " is set twice");
  }
  setting->apply(config, value);
  // Guessing a code page could make two nodes disagree about a name.
  return is_utf8(value)
             ? ""
             : fmt::format("'{}' is not UTF-8, and is taken byte for byte", printable(value.substr(0, 200)));
}

std::string read_config(const File& file) {
  return file.read(max_config_size + 1);
}

std::string quoted_if_needed(std::string_view word) {
  if (word.find_first_of("#' \t") == std::string_view::npos) return std::string(word);
  return fmt::format("\"{}\"", word);
}

}  // namespace

Address Address::parse(std::string_view text, std::optional<uint16_t> default_port) {
  const size_t colon = text.rfind(':');
  const bool has_port = colon != std::string_view::npos &&
                        (text.starts_with('[') ? text[colon - 1] == ']' : text.find(':') == colon);
  if (has_port) return {parse_host(text.substr(0, colon)), parse_port(text.substr(colon + 1))};
  if (!default_port || (colon != std::string_view::npos && !text.starts_with('['))) {
    refuse(text, "an address: write HOST:PORT, or [IPV6]:PORT");
  }
  return {parse_host(text), *default_port};
}

std::string Address::text() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

void check_node_name(std::string_view name) {
  const auto is_forbidden = [](char letter) { return static_cast<uint8_t>(letter) < 0x20 || letter == '"'; };
  if (name.empty() || name.size() > max_node_name_size || std::ranges::any_of(name, is_forbidden)) {
    refuse(name, "a node's name: 1 to 255 bytes, without control characters or double quotes");
  }
}

Config Config::parse(std::string_view bytes, std::string_view file_name) {
  Config config;
  std::string place = printable(file_name);
  try {
    if (bytes.size() > max_config_size) throw Error(EINVAL, "a configuration file cannot exceed 1 MiB");
    const std::string text = decode_config_text(bytes);
    std::map<std::string, std::string_view> given;
    for (const ConfigLine& line : split_config_lines(text)) {
      if (line.is_blank) continue;
      place = fmt::format("{}:{}", printable(file_name), line.number);
      const std::string warning = apply_line(config, line, given);
      if (!warning.empty() && config.warnings.size() < max_warnings) {
        config.warnings.push_back(fmt::format("{}: {}", place, warning));
      }
    }
  } catch (const Error& error) {
    throw Error(EINVAL, fmt::format("{}: {}", place, error.what()));
  }
  return config;
}

Config Config::load(const std::string& path) {
  Config config = parse(read_config(File(path, O_RDONLY)), path);
  if (config.node.empty() && (config.replicates() || !config.peers().empty())) {
    throw Error(EINVAL, fmt::format("{}: this node has no name. Add a line: node = NAME{}", printable(path),
                                    config.warnings.empty() ? "" : " (" + config.warnings.front() + ")"));
  }
  for (const std::string& name : config.read_only) {
    if (config.trust.contains(name)) continue;
    throw Error(EINVAL, fmt::format("{}: `read_only = {}` names no peer with a `trust` line", printable(path),
                                    printable(name)));
  }
  return config;
}

std::set<std::string> Config::peers() const {
  std::set<std::string> names = accept;
  for (const Dial& dial : connect) names.insert(dial.node);
  for (const auto& [name, fingerprint] : trust) names.insert(name);
  // One list of members may be copied to every node.
  names.erase(node);
  return names;
}

// The lock is on the folder, since saving replaces the file.
ConfigEditor::ConfigEditor(std::string path)
    : path_(std::filesystem::weakly_canonical(std::move(path))),
      lock_(folder_of(path_), O_RDONLY | O_DIRECTORY) {
  if (::flock(lock_.fd(), LOCK_EX) != 0) throw_errno("cannot lock", lock_.path());
  const auto file = File::open_existing(path_, O_RDONLY);
  const std::string bytes = file ? read_config(*file) : "";
  config_ = Config::parse(bytes, path_);
  text_ = decode_config_text(bytes);
  if (!text_.empty() && !text_.ends_with('\n')) text_ += '\n';
}

void ConfigEditor::add(std::string_view name, std::string_view value) {
  text_ += fmt::format("{} = {}\n", name, quoted_if_needed(value));
}

void ConfigEditor::add_for_peer(std::string_view name, std::string_view node, std::string_view value) {
  text_ += fmt::format("{} = {}{}{}\n", name, quoted_if_needed(node), value.empty() ? "" : " ", value);
}

void ConfigEditor::remove(std::string_view name) {
  std::string kept;
  for (const ConfigLine& line : split_config_lines(text_)) {
    if (line.name != name) kept += line.whole;
  }
  text_ = std::move(kept);
}

void ConfigEditor::remove_peer(std::string_view node) {
  std::string kept;
  for (const ConfigLine& line : split_config_lines(text_)) {
    const bool names_it =
        names_a_peer_first(line.name)
            ? split_last_word(line.value).first == node
            : (line.name == "accept" || line.name == "read_only") && unquote(line.value) == node;
    if (!names_it) kept += line.whole;
  }
  text_ = std::move(kept);
}

void ConfigEditor::save() {
  config_ = Config::parse(text_, path_);
  replace_file(path_, text_);
}

}  // namespace trlmdb::replication
