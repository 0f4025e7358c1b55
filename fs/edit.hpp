#pragma once

#include <vector>

#include "engine/model/succession.hpp"
#include "fs/open_file.hpp"

namespace trlmdb::fs {

// About what a version costs again for each further name of its file.
inline uint64_t room_for_link(const Operation& version) {
  return (version.content.root ? 0 : version.content.size) + 2 * version.attributes.xattrs_size() + 2048;
}

// Puts one transaction for the journal together, against what `view` shows.
class Edit {
 public:
  Edit(JournaledStore& store, const View& view);

  FileTime now() const { return stamps_.time().file_time(); }

  // Of no other edit.
  uint64_t seed() const { return stamps_.time().ticks + static_cast<uint64_t>(author_.writer); }

  // A time for Operation::linked that is later than the folder's mtime, whatever the clocks say.
  Instant link_time(const Entry& folder) const;

  // A version above the newest. It needs its content and its identity, and then descend(). The reference
  // lasts until the next addition.
  Change& add(const Path& path, Kind kind, Action action, const Attributes& attributes, Instant linked);

  // Likewise, a put that replaces `seen`, which may be the newest no longer.
  enum class Name { is_its_own, is_anothers };
  Change& add_save(const Path& path, const std::optional<Stamp>& seen, const Attributes& attributes,
                   Instant linked, Name name);
  void descend(Change& change, const std::optional<Stamp>& seen) const;

  // A whole version of something new, with `value` as its content.
  Change& add_new(const Path& path, const Attributes& attributes, std::string_view value, Instant linked);

  // `save` itself, and the same under each other name of its file.
  void add_to_all_links(Change save);

  // Deletes an entry of the folder. An implicit folder gets a version, or it would go with its last name.
  // With `to` it is the second half of a rename.
  void remove(const Path& path, const Entry& entry, const Entry& folder,
              const std::optional<Extensions::Counterpart>& to = {});

  // Before a new name goes into it. Otherwise that would follow the folder that was here once, and was
  // renamed.
  void claim(const Path& path, const Entry& folder);

  // Amends each name of it. Returns the entry as amended.
  Entry amend(const Path& path, Entry entry, const Attributes& attributes, uint8_t fields);

  void commit(std::vector<Locks::Pin> pins = {}) {
    if (!changes_.empty()) store_.append(std::move(changes_), DraftId::none, std::move(pins));
  }
  std::vector<Change> take_all() { return std::move(changes_); }
  Change take_only() { return std::move(changes_.at(0)); }

 private:
  Change& start(const Path& path, Kind kind, Action action, const Attributes& attributes, Instant linked);
  Entry make_explicit(const Path& path, const Entry& folder);
  Entry amend_one(const Path& path, Entry entry, const Attributes& attributes, uint8_t fields);

  JournaledStore& store_;
  const View& view_;
  Author author_;
  StampSource::Series stamps_;
  std::vector<Change> changes_;
};

}  // namespace trlmdb::fs
