#pragma once

#include <map>
#include <set>

#include "engine/base/progress.hpp"
#include "engine/model/purge_order.hpp"
#include "engine/storage/transaction.hpp"

namespace trlmdb {

// Finds everywhere that a file's past is kept: under its earlier, temporary and linked names, and in what
// editors and SQLite write beside it. Other files that have had one of those names are left out.
class Traces {
 public:
  Traces(const Transaction& txn, const Progress& progress) : txn_(txn), progress_(progress) {}

  void add_tree(const Path& top);
  void add_covered(const Doom& doom);  // This node may know of more names than the one that made it.
  void add_deleted(const Path& top, Instant until);

  std::vector<Doom> dooms() const;
  // What a purge leaves: the live files beside them, and the other paths that have had the same content.
  std::set<Path> leftovers() const;

 private:
  using Version = std::pair<Path, Stamp>;
  // What only a look at the whole log shows.
  struct Connections {
    std::multimap<Version, Version> unmarked_renames;  // Each half by the other. Format 1 did not mark them.
    std::multimap<Version, Version> lost_renames;      // Deletes by their puts, where those are pruned.
    std::multimap<uint64_t, Version> links;            // By their file.
  };
  const Connections& connections();

  void add_file(const Path& path, const Stamp& from, const Stamp& below);
  void add_folder(const Path& folder, const Stamp& from, const Stamp& below);
  void add_under_old_folders(const Path& path, const Stamp& below);
  void add_lost_sources(const Path& path, const Stamp& from, const Stamp& below);
  void add_companions(const Path& path, const Stamp& from, const Stamp& below);
  void add_stay(const Path& path, const Stamp& stamp);
  void add(const Path& path, const Stamp& stamp);
  void follow(const Operation& version);
  void follow_all();
  void add_dooms(const Path& path, const std::set<Stamp>& stamps, std::vector<Doom>& dooms) const;

  const Transaction& txn_;
  const Progress& progress_;
  std::map<Path, std::set<Stamp>> found_;  // Puts: live, past and absent ones.
  std::set<Path> whole_;                   // Of these, what is absent is meant too.
  std::set<Version> stays_;
  std::set<Version> folder_renames_;
  std::set<Path> live_companions_;
  std::set<Version> renamed_copies_;
  std::vector<Version> unfollowed_;
  std::optional<Connections> connections_;
  std::set<uint64_t> linked_files_;
  uint64_t followed_ = 0;
};

}  // namespace trlmdb
