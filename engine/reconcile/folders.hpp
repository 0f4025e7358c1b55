#pragma once

#include "engine/reconcile/files.hpp"

// The steps that settle concurrent work on folders. A folder is *vacated* if it has been renamed away, and
// still shows because of what others have put into it meanwhile.
namespace trlmdb::reconcile {

class Folders {
 public:
  Folders(Transaction& txn, Files& files, Apply apply, Files::Revisit revisit)
      : txn_(txn), files_(files), apply_(std::move(apply)), revisit_(std::move(revisit)) {}

  // For a put that a greater stamp has displaced, perhaps without having seen it.
  void weigh_displaced(const Path& path, const Stamp& stamp);

  // Keeps one place for the folder, passes its removal on, and empties it if it is vacated.
  void settle(const Path& path);

  // For something new whose folder has been renamed, whatever has that name now.
  void send_to_own_folder(const Path& path, Kind kind);

 private:
  void return_strays(const Path& path);
  void follow_removal(const Path& path);
  void move(const Path& from, const Path& to, const std::function<void(Identity&)>& change = {});
  std::optional<Path> new_place_of(const Path& vacated) const;
  void empty(const Path& vacated);
  void move_contents(const Path& from, const Path& to);
  void keep(const Path& vacated, Identity::Clash clash);
  void uncross(const std::vector<Path>& circle);

  Transaction& txn_;
  Files& files_;
  const Apply apply_;
  const Files::Revisit revisit_;
};

// Where the folder that it was made in is now, if that is not above it.
std::optional<Path> folder_moved_from_under(const Transaction& txn, const Path& path,
                                            const Identity& identity);

// The folder itself if it is vacated, or else the nearest above it that is, as far as they are implicit.
std::optional<Path> vacated_around(const Transaction& txn, Path folder);

}  // namespace trlmdb::reconcile
