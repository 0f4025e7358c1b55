#pragma once

#include <optional>
#include <vector>

#include "engine/model/entry.hpp"
#include "engine/storage/transaction.hpp"
#include "fs/types.hpp"

namespace trlmdb::fs {

// What a caller may see of history. The kernel checks the modes of what it is shown, but history can
// be reached around the folders that guard the live file, so their present modes are checked here.
// For something that has been deleted, the mode it was deleted with counts.
class Access {
 public:
  Access(const Transaction& txn, const Options& options, const Caller& caller)
      : txn_(txn), options_(options), caller_(caller) {}

  bool may_search(const Path& folder);  // And every folder above it.
  bool may_read(const Path& path, Kind kind);

  // Anyone may be able to make a new, open folder or file where a private one was. So a version also
  // answers to the folders that it was written in, and to the mode that its file ended with.
  bool could_reach(const Path& path, const Stamp& version);
  bool could_read(const Path& path, const Stamp& version);
  bool could_see_name(const Path& path);

  bool allows(const Entry& entry, int wanted);  // R_OK or X_OK.

 private:
  bool allows(const Path& path, Kind kind, int wanted);

  const Transaction& txn_;
  const Options& options_;
  const Caller& caller_;
  std::optional<std::vector<gid_t>> groups_;
};

}  // namespace trlmdb::fs
