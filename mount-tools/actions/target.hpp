#pragma once

#include <memory>
#include <optional>
#include <string>

#include "engine/store/store.hpp"
#include "mount-tools/system/mount_table.hpp"

namespace trlmdb::tools {

// What a STORE or PATH argument stands for.
struct Target {
  std::string store;
  Path path;
  std::optional<Mount> mount;  // The one it was named through.

  // A path below a mount point, below a store's folder, or below DIR while DIR.trlmdb is not mounted.
  static Target of_path(const std::string& argument);

  // A store's folder or its mount point. With `may_be_new`, any other path is taken for a new store.
  static Target of_store(const std::string& argument, bool may_be_new = false);

  // For pairing, which may come before the first mount: a new NAME means NAME.trlmdb, as it will then.
  static Target of_node(const std::string& argument);

  static bool is_store(const std::string& argument);               // Whether of_store() would take it.
  static std::optional<std::string> store_of_working_directory();  // As a STORE argument.

  // Sees every write that came before the call.
  std::unique_ptr<Store> open(bool create = false) const;

  // For commands that change the tree. Throws EROFS if it was named through a read-only mount.
  std::unique_ptr<Store> open_to_change(bool create = false) const;

  // Returns when the mount shows what this process has committed.
  void refresh_mount() const;

  // Throws if one of release 1 runs, which knows nothing of members.
  void require_current_daemon() const;

  // Has the daemon take in changes to the configuration and the cluster's records. False if none runs.
  bool reload_daemon() const;

  // The running daemon's, or else the default.
  std::string config_path() const;
};

}  // namespace trlmdb::tools
