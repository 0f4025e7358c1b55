#include "mount-tools/actions/target.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <utility>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools {
namespace {

Path path_inside(const std::string& text) {
  const size_t start = std::min(text.find_first_not_of('/'), text.size());
  try {
    const Path path = Path::parse(std::string_view(text).substr(start));
    const auto real_name = aliased_prefix(path.name());
    return real_name && alias_of(*real_name) == path.name() ? path.parent().child(*real_name) : path;
  } catch (const Error& error) {
    if (error.code() != EPERM) throw;
    throw Error(EINVAL, fmt::format("{}. Name the file itself, not its history", error.what()));
  }
}

std::optional<Target> locate(const std::string& path) {
  std::optional<Mount> deepest;
  for (const Mount& mount : trlmdb_mounts()) {
    if (is_at_or_below(path, mount.mount_point) &&
        (!deepest || mount.mount_point.size() >= deepest->mount_point.size())) {
      deepest = mount;
    }
  }
  if (deepest) {
    return Target{deepest->store, path_inside(deepest->root + path.substr(deepest->mount_point.size())),
                  deepest};
  }
  for (std::string folder = path; folder != "/"; folder = folder_of(folder)) {
    for (const std::string& store : {folder, folder + ".trlmdb"}) {
      if (Store::exists(store)) {
        return Target{resolved(store), path_inside(path.substr(folder.size())), std::nullopt};
      }
    }
  }
  return std::nullopt;
}

[[noreturn]] void refuse(const std::string& argument, std::string_view expected) {
  const std::string data_file = StoreLocation{argument}.data_file();
  if (::access(data_file.c_str(), F_OK) != 0 && errno == EACCES) throw_errno("cannot open", argument);
  throw Error(ENOENT, fmt::format("{} is not {}", printable(argument), expected));
}

}  // namespace

Target Target::of_path(const std::string& argument) {
  if (argument.empty()) throw Error(EINVAL, "the path is empty");
  // A symlink in the tree has a history of its own, so the last name is followed only to get there.
  const std::filesystem::path given = std::filesystem::absolute(argument);
  const std::string name = given.filename();
  const bool names_entry = !name.empty() && name != "." && name != "..";
  auto target = names_entry ? locate((std::filesystem::path(resolved(given.parent_path())) / name).native())
                            : std::nullopt;
  if (!target) target = locate(resolved(argument));
  if (!target) refuse(argument, "in a trlmdb mount or store");
  return *target;
}

Target Target::of_store(const std::string& argument, bool may_be_new) {
  if (argument.empty()) throw Error(EINVAL, "the store's name is empty");
  const std::string path = resolved(argument);
  const auto target = locate(path);
  if (target && target->path.is_root()) return *target;
  if (target && target->mount) {
    throw Error(EINVAL, fmt::format("{} is inside a mount. Name its mount point, {}", printable(argument),
                                    printable(target->mount->mount_point)));
  }
  if (!may_be_new) refuse(argument, "a trlmdb store, or the mount point of one");
  return {path, {}, std::nullopt};
}

Target Target::of_node(const std::string& argument) {
  Target target = of_store(argument, true);
  if (!Store::exists(target.store) && !target.store.ends_with(".trlmdb")) target.store += ".trlmdb";
  return target;
}

bool Target::is_store(const std::string& argument) {
  try {
    of_store(argument);
    return true;
  } catch (const Error&) {
    return false;
  }
}

std::optional<std::string> Target::store_of_working_directory() {
  try {
    const Target target = of_path(".");
    if (target.mount && is_store(target.mount->mount_point)) return target.mount->mount_point;
    // The store's own name would get around a read-only mount of one of its folders.
    return target.mount && target.mount->read_only ? std::nullopt : std::optional(target.store);
  } catch (const std::exception&) {
    return std::nullopt;
  }
}

std::unique_ptr<Store> Target::open(bool create) const {
  // close() returns before the daemon has heard that it was the last. Asking whether it lives is a
  // request, and queues behind that news.
  for (const Mount& other : trlmdb_mounts()) {
    if (other.store == store && !other.read_only) other.is_dead();
  }
  const std::string data_file = StoreLocation{store}.data_file();
  const bool exists = Store::exists(store);
  if (::access(data_file.c_str(), R_OK) != 0 && errno == EACCES) {
    throw Error(EACCES, fmt::format("only its owner and root may open the store {}", printable(store)));
  }
  if (static bool is_first = true; std::exchange(is_first, false))
    avoid_process_id_clash(StoreLocation{store}.lock_file());
  explain_faults(data_file);
  auto opened = std::make_unique<Store>(
      store,
      StoreOptions{.create = create ? StoreOptions::Create::in_empty_folder : StoreOptions::Create::never,
                   .read_only = exists && ::access(data_file.c_str(), W_OK) != 0,
                   .migrates_when_written = true});
  if (!exists) log(Severity::warning, "created the store " + printable(store));
  return opened;
}

std::unique_ptr<Store> Target::open_to_change(bool create) const {
  if (mount && mount->read_only) {
    throw Error(EROFS, fmt::format("{} is mounted read-only. To change the store all the same, name {}",
                                   printable(mount->mount_point), printable(store)));
  }
  return open(create);
}

void Target::refresh_mount() const {
  try {
    if (const auto daemon = ControlClient::connect(store, Daemon::mount)) daemon->ask({{"do", "refresh"}});
  } catch (const Error& error) {
    log(Severity::warning, std::string("the mount may not show this yet: ") + error.what());
  }
}

void Target::require_current_daemon() const {
  const auto daemon = ControlClient::connect(store);
  if (daemon && !daemon->ask({{"do", "peers"}}).contains("cluster")) {
    throw Error(EINVAL, "the daemon is of release 1. Mount the store again");
  }
}

bool Target::reload_daemon() const {
  bool runs = false;
  for (const Daemon kind : {Daemon::replicator, Daemon::mount}) {
    const auto daemon = ControlClient::connect(store, kind);
    if (daemon) daemon->ask({{"do", "reload"}});
    runs |= daemon.has_value();
  }
  return runs;
}

std::string Target::config_path() const {
  const auto daemon = ControlClient::connect(store);
  return daemon ? std::string(daemon->ask({{"do", "config"}}).at("path").as_string())
                : default_config_path(store);
}

}  // namespace trlmdb::tools
