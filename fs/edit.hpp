#pragma once

#include <vector>

#include "fs/open_file.hpp"

namespace trlmdb::fs {

// Puts one transaction for the journal together, against what `view` shows.
class Edit {
 public:
  Edit(JournaledStore& store, const View& view);

  FileTime now() const { return stamps_.time().file_time(); }

  // A time for Operation::linked that is later than the folder's mtime, whatever the clocks say.
  Instant link_time(const Entry& folder) const;

  // A version above the newest, which it replaces. The reference lasts until the next addition.
  Change& add(const Path& path, Kind kind, Action action, const Attributes& attributes, Instant linked);

  // A put that replaces `seen`, which may be the newest no longer.
  Change& add_save(const Path& path, const std::optional<Stamp>& seen, const Attributes& attributes,
                   Instant linked);

  // Deletes an entry of the folder. An implicit folder gets a version, or it would go with its last name.
  void remove(const Path& path, const Entry& entry, const Entry& folder);

  // Returns the entry as amended.
  Entry amend(const Path& path, Entry entry, const Attributes& attributes, uint8_t fields);

  void commit(std::vector<Locks::Pin> pins = {}) {
    store_.append(std::move(changes_), DraftId::none, std::move(pins));
  }
  Change take_only() { return std::move(changes_.at(0)); }

 private:
  Change& start(const Path& path, Kind kind, Action action, const Attributes& attributes, Instant linked);
  Entry make_explicit(const Path& path, const Entry& folder, const Attributes& attributes);

  JournaledStore& store_;
  const View& view_;
  Author author_;
  StampSource::Series stamps_;
  std::vector<Change> changes_;
};

}  // namespace trlmdb::fs
