#include "fs/access.hpp"

#include <unistd.h>

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "fs/metadata.hpp"

namespace trlmdb::fs {

bool Access::allows(const Entry& entry, int wanted) {
  if (caller_.uid == 0) return true;
  const struct stat status = status_of(entry, options_);
  const auto grants = [&](unsigned shift) {
    return (status.st_mode >> shift & static_cast<unsigned>(wanted)) != 0;
  };
  if (status.st_uid == caller_.uid) return grants(6);
  if (status.st_gid == caller_.gid || grants(3) == grants(0)) return grants(3);
  if (!groups_) groups_ = caller_.groups();
  return grants(std::ranges::find(*groups_, status.st_gid) != groups_->end() ? 3 : 0);
}

bool Access::allows(const Path& path, Kind kind, int wanted) {
  if (const auto live = tree::find(txn_, path, kind)) return allows(*live, wanted);
  const auto newest = history::before(txn_, path, kind);
  return !newest || allows(history::entry_of(txn_, path, *newest), wanted);
}

bool Access::may_search(const Path& folder) {
  if (caller_.uid == 0) return true;
  for (Path path = folder; allows(path, Kind::folder, X_OK); path = path.parent()) {
    if (path.is_root()) return true;
  }
  return false;
}

bool Access::may_read(const Path& path, Kind kind) {
  return caller_.uid == 0 || (allows(path, kind, R_OK) && (path.is_root() || may_search(path.parent())));
}

bool Access::could_reach(const Path& path, const Stamp& version) {
  if (caller_.uid == 0) return true;
  for (Path folder = path.parent(); !folder.is_root(); folder = folder.parent()) {
    // An implicit folder gets its first version later.
    auto then = history::before(txn_, folder, Kind::folder, version);
    if (!then) then = history::after(txn_, folder, Kind::folder);
    if (then && !allows(history::entry_of(txn_, folder, *then), X_OK)) return false;
  }
  return true;
}

bool Access::could_read(const Path& path, const Stamp& version) {
  if (caller_.uid == 0) return true;
  auto end = history::after(txn_, path, Kind::file, version);
  while (end && end->stamp.is_put()) end = history::after(txn_, path, Kind::file, end->stamp);
  return could_reach(path, version) &&
         (!end || !version.is_put() || allows(history::entry_of(txn_, path, *end), R_OK));
}

bool Access::could_see_name(const Path& path) {
  if (caller_.uid == 0) return true;
  const auto file = history::before(txn_, path, Kind::file);
  const auto folder = history::before(txn_, path, Kind::folder);
  return (!file && !folder) || (file && could_reach(path, file->stamp)) ||
         (folder && could_reach(path, folder->stamp));
}

}  // namespace trlmdb::fs
