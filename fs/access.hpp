#pragma once

#include <optional>
#include <vector>

#include "engine/index/readers.hpp"
#include "fs/types.hpp"

namespace trlmdb::fs {

// What a caller may see of history. The kernel checks only the modes of what it is shown, and history
// can be reached around the folders that guard the live file. So two things are asked here: whether the
// caller may get at the path today, and whether it could get at that version when it was written.
class Access {
 public:
  Access(const Transaction& txn, const Options& options, const Caller& caller)
      : txn_(txn), options_(options), caller_(caller) {}

  // Whoever mounted can read the store itself.
  bool is_unrestricted() const { return caller_.uid == 0 || caller_.uid == options_.uid; }

  // Today. For something that has been deleted, the mode it was deleted with counts.
  bool may_search(const Path& folder);  // And every folder above it.
  bool may_read(const Path& path, Kind kind);

  // Then. A version that is live hides nothing that the live file does not show, so it passes these.
  enum class Way { by_name, in_listing };
  bool could_find(const Operation& op, Way way);
  bool could_find(const Path& path, Kind kind, const Stamp& version, Way way);
  bool could_find_name(const Path& path, Way way);

  // Also by its own mode, both as it was written and as it was left. It makes no exception for what is live.
  bool could_read(const Operation& version);

 private:
  bool passes(const Gate& gate);
  bool passes(const std::vector<Gate>& gates);
  bool allows(const Path& path, Kind kind, readers::Right right);
  bool passes_folders(const Operation& op, Way way);
  bool could_list_at(const Path& folder, const Stamp& stamp);
  bool is_live(const Path& path, Kind kind, const Stamp& version) const;

  const Transaction& txn_;
  const Options& options_;
  const Caller& caller_;
  std::optional<std::vector<gid_t>> groups_;
};

}  // namespace trlmdb::fs
