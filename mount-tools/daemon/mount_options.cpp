#include "mount-tools/daemon/mount_options.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "engine/base/error.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::tools {
namespace {

using namespace std::string_view_literals;

constexpr uint64_t min_max_size = uint64_t{1} << 20;

constexpr std::array for_the_kernel{"suid"sv,   "nosuid"sv,  "dev"sv,       "nodev"sv,      "exec"sv,
                                    "noexec"sv, "context"sv, "fscontext"sv, "defcontext"sv, "rootcontext"sv};

// These are for mount(8) and systemd, or are about atime, which reading never changes here.
constexpr std::array without_effect{
    ""sv,         "defaults"sv,   "auto"sv,        "noauto"sv,        "nofail"sv,
    "_netdev"sv,  "user"sv,       "users"sv,       "nouser"sv,        "owner"sv,
    "group"sv,    "helper"sv,     "uhelper"sv,     "comment"sv,       "atime"sv,
    "noatime"sv,  "relatime"sv,   "norelatime"sv,  "diratime"sv,      "nodiratime"sv,
    "lazytime"sv, "nolazytime"sv, "strictatime"sv, "nostrictatime"sv, "default_permissions"sv};

template <class List>
bool is_in(const List& list, std::string_view name) {
  return std::ranges::find(list, name) != list.end();
}

// Commas separate, except between double quotes.
std::vector<std::string> split_options(std::string_view list) {
  std::vector<std::string> options(1);
  bool quoted = false;
  for (const char letter : list) {
    if (letter == '"') {
      quoted = !quoted;
    } else if (letter == ',' && !quoted) {
      options.emplace_back();
    } else {
      options.back() += letter;
    }
  }
  return options;
}

// False if the option is unknown.
bool apply_option(MountOptions& options, const std::string& option) {
  const size_t equals = option.find('=');
  const std::string name = option.substr(0, equals);
  const auto value = [&] {
    if (equals == std::string::npos || equals + 1 == option.size()) {
      throw Error(EINVAL, "the option " + name + " needs a value");
    }
    return option.substr(equals + 1);
  };
  if (name == "config") {
    options.config = value();
  } else if (name == "at") {
    options.at = value();
  } else if (name == "put_interval") {
    options.put_interval = parse_duration(value());
  } else if (name == "max_size") {
    options.max_size = parse_size(value());
    if (options.max_size < min_max_size) throw Error(EINVAL, "max_size must be at least 1M");
  } else if (name == "uid" || name == "gid") {
    const auto id = parse_number(value());
    if (!id || *id >= UINT32_MAX)
      throw Error(EINVAL, fmt::format("{} must be a number below {}", name, UINT32_MAX));
    (name == "uid" ? options.uid : options.gid) = static_cast<uint32_t>(*id);
  } else if (option == "inotify" || option == "noinotify") {
    options.inotify = option == "inotify";
  } else if (option == "ro" || option == "rw") {
    options.read_only = option == "ro";
  } else if (option == "sync" || option == "dirsync" || option == "async") {
    options.sync = option != "async";
  } else if (option == "foreground") {
    options.foreground = true;
  } else if (option == "allow_other") {
    options.allow_other = true;
  } else if (option == "nosymfollow" || option == "symfollow") {
    options.no_symlink_following = option == "nosymfollow";
  } else if (option == "remount") {
    options.remount = true;
  } else if (is_in(for_the_kernel, name)) {
    options.kernel_options.push_back(equals == std::string::npos ? option
                                                                 : fmt::format("{}=\"{}\"", name, value()));
  } else {
    return is_in(without_effect, name) || lower_case(name).starts_with("x-");
  }
  return true;
}

}  // namespace

const char* const mount_help = R"(Mounts a trlmdb store: a filesystem that keeps every save.

Usage: mount.trlmdb [STORE] DIR [-o OPTIONS] [-f] [-s] [-v] [-N NAMESPACE]

Without STORE it is DIR.trlmdb. A missing store or mount point is created.

Options for -o, separated by commas:
  config=FILE            replication settings; default STORE/trlmdb.conf
  ro                     read-only
  at=WHEN                read-only, as of a time or a snapshot
  sync                   close() returns only when the version is on disk
  put_interval=DURATION  save a file that stays open this often; default 60s, 0 for never
  max_size=SIZE          cap on the store, such as 500M
  allow_other            let other users in; permissions are always enforced
  uid=N                  show every file as that user's; the stored owners stay
  gid=N                  likewise for the group
  noinotify              do not tell inotify of changes from other nodes and programs
  foreground             do not detach, and log to standard error

Flags, as for mount(8):
  -f  check everything, but do not mount     -s  ignore unknown options
  -v  say what was mounted                   -N  mount in another mount namespace

Example:
  mount.trlmdb notes && echo hello > notes/motd && ls notes/.versions/motd
)";

MountOptions MountOptions::parse(std::span<const std::string> words) {
  MountOptions options;
  std::vector<std::string> operands;
  std::string option_list;
  bool sloppy = false;
  bool only_operands = false;
  for (size_t i = 0; i < words.size(); i++) {
    const std::string& word = words[i];
    if (only_operands || word.size() < 2 || word[0] != '-') {
      operands.push_back(word);
      continue;
    }
    only_operands = word == "--";
    options.wants_help |= word == "--help";
    options.wants_version |= word == "--version";
    if (only_operands || word == "--help" || word == "--version") continue;
    for (size_t at = 1; at < word.size(); at++) {
      const char flag = word[at];
      const auto argument = [&] {
        const size_t start = std::exchange(at, word.size()) + 1;
        if (start == word.size() && i + 1 == words.size()) {
          throw Error(EINVAL, fmt::format("-{} needs an argument", flag));
        }
        return start < word.size() ? word.substr(start) : words[++i];
      };
      switch (flag) {
        case 'o': option_list += ',' + argument(); break;
        case 'r': option_list += ",ro"; break;
        case 'w': option_list += ",rw"; break;
        case 'N': options.mount_namespace = argument(); break;
        case 't': argument(); break;
        case 'f': options.fake = true; break;
        case 's': sloppy = true; break;
        case 'v': options.verbose = true; break;
        case 'h': options.wants_help = true; break;
        case 'V': options.wants_version = true; break;
        case 'n': break;
        default: throw Error(EINVAL, fmt::format("unknown flag {}", printable(word)));
      }
    }
  }
  if (options.wants_help || options.wants_version) return options;
  if (operands.empty() || operands.size() > 2 || is_in(operands, "")) {
    throw Error(EINVAL, "name a mount point, or a store and a mount point");
  }
  options.mount_point = operands.back();
  if (operands.size() == 2) options.store = operands.front();
  for (const std::string& option : split_options(option_list)) {
    if (!apply_option(options, option) && !sloppy) {
      throw Error(EINVAL, fmt::format("unknown option '{}'", printable(option)));
    }
  }
  options.read_only |= options.at.has_value();
  return options;
}

}  // namespace trlmdb::tools
