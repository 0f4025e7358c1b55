#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>

#include "engine/index/arrivals.hpp"
#include "engine/model/succession.hpp"
#include "engine/reconcile/agenda.hpp"
#include "engine/store/continuity.hpp"

namespace trlmdb {

class Space;
struct Rules;

// Who signs new operations.
struct Author {
  std::string node;
  WriterId writer{};
  bool is_read_only_member = false;

  void require_right_to_write() const;  // Throws EROFS for a read-only member.

  // A version with no stamp, parents, attributes or content yet. Throws likewise.
  Operation start(Path path, Kind kind, Action action) const;
};

// Whether the store has this operation, or has pruned or purged it. A bare version does not count as
// the full one.
bool holds(const Transaction& txn, const OperationId& id);

// The store's one write transaction: it keeps the log, the original's tables and the indexes in step.
// After any failure other than a refused argument it must be abandoned.
class Writer : public Transaction {
 public:
  Writer(Transaction txn, Author author, StampSource& stamps, Space& space, Continuity* continuity = nullptr);

  Instant time() const { return stamps_.time(); }  // Of the stamps that it makes.

  // New versions of keys. A put keeps a file's mode, owner and xattrs. They are plain, unless it has hard
  // links.
  void put(const Key& key, std::string_view value);
  void put(const Key& key, const Content& content, std::string_view value);
  bool remove(const Key& key);  // False, and records nothing, if the key is not live.

  // New versions of paths. A folder is removed alone, and stays while anything is in it.
  // `source` is where the entry's content is. `links` says whether the parent folder's mtime moves.
  void put_copy(const Path& path, const Transaction& source, const Entry& entry, uint64_t inode, bool links);
  void remove(const Path& path, const Entry& live);
  void amend(const Path& path, const Entry& live, const Attributes& attributes, uint8_t fields);

  // The halves of a rename. `entry` is what `source` has at `from`. The put comes first.
  enum class Replacing { what_is_there, nothing };
  void put_moved(const Path& from, const Path& to, const Transaction& source, const Entry& entry,
                 succession::Mover mover, Replacing replacing);
  void remove_moved(const Path& from, const Path& to, const Entry& entry, succession::Mover mover);

  // Like put_copy(), or a delete if `entry` is one, but descending from every head of the file.
  // A folder stays as it is, and is no longer listed.
  void settle_conflict(const Path& path, const Entry& entry);
  void settle_conflict_by_merge(const Path& path, std::string_view merged);  // The newest must be a put.

  // Takes in an operation from anywhere, in any order; false if it is held already. Its blocks must
  // be stored (else ENODATA), and `value` must match its content.
  bool apply(const Operation& op, std::string_view value, uint64_t inode = 0);

  // The same for what this node's mount has made. The rules decide whether it is shared, and kept.
  void apply_own(Operation op, std::string_view value, uint64_t inode);

  // Takes in an amendment that is not in history, even if pruning's marks say that it once was.
  void reinstate(const Operation& amendment);

  // What is applied from here on forms a new transaction in the arrival log.
  void start_transaction(Origin origin = Origin::anonymous);

  // Drops an operation. It must not be a head.
  void forget(const Operation& op);

  // Drops a file's version with its amendments, even if a snapshot shows it.
  void erase(const Operation& version);

  // From now on, whatever it commits with an older stamp counts as another writer's.
  void note_own_work_as_seen();

  // Reconciles first, and afterwards logs the new conflicts. Throws ENOSPC if new content would eat into the
  // room that is kept for deletes, or deletes into what is kept for pruning.
  void commit();
  void waive_space_check() { added_content_ = added_operations_ = false; }  // For what was admitted before.
  void check_space_as_for_deletes() { added_content_ = false; }
  void require_space_check() { added_content_ = true; }

 private:
  // A path's state before a version is added.
  struct Standing {
    std::optional<Entry> live;
    std::optional<Stamp> newest;
  };

  Standing standing_of(const Path& path, Kind kind) const;
  Operation new_version(const Path& path, Kind kind, Action action, const Standing& standing);
  Operation new_removal(const Path& path, const Entry& live, const Standing& standing);
  void claim_folder(const Path& path);
  void inherit(Operation& op, const Standing& standing) const;
  void record_own(Operation& op, std::string_view value, uint64_t inode, const Standing& standing);
  uint64_t inode_before_rename(const Operation& op) const;
  bool apply_shared(const Operation& op, std::string_view value, uint64_t inode);
  void settle_shared_conflict(const Path& path, const Entry& entry, std::optional<std::string_view> merged);
  Content store_as_blocks(std::string_view value);
  void reconcile();
  std::vector<std::string> conflict_warnings() const;
  void fill_from(Operation& op, const Transaction& source, const Entry& entry, std::string& value);
  void record_version(const Operation& op, std::string_view value, uint64_t inode, const Standing& standing,
                      bool is_local);
  std::optional<Entry> entry_after(const Operation& op, uint64_t inode, const Standing& standing,
                                   bool is_local) const;
  void note_if_doomed(const Path& path, const Standing& standing);
  void retain_blocks(const Operation& version);
  void store_file_version(const Operation& op, std::string_view value, bool is_newest);
  void fill_in(const Operation& op, Position first_position);
  void rederive(const Path& path, Kind kind, const Stamp& changed);
  const Readers& readers_now(const Path& path);
  Position log(const Operation& op);

  // writer_rules.cpp
  bool has_rules() const;
  const Rules& rules();
  bool stays_local(const Operation& op);
  void share(Operation& op);
  void apply_local(const Operation& op, std::string_view value, uint64_t inode);
  void drop_local(const Operation& version);
  void show(const Path& path, const std::optional<Entry>& local, Instant linked);
  void beneath_local(const Path& path, Kind kind, const std::function<void()>& work);
  void note_replaced(const Operation& version, const Standing& standing);
  void drop_fleeting();

  // writer_forgetting.cpp
  Instant& seen_until(WriterId writer);
  Instant deletes_forgotten_until();
  void place_in_order(Operation& op);
  void note_seen(const Operation& op);
  void note_if_revenant(const Operation& version);
  void bury(const OperationId& revenant);
  void bury_revenants();

  Author author_;
  StampSource::Series stamps_;
  Space& space_;
  Continuity* continuity_;
  Origin origin_ = Origin::anonymous;
  std::optional<Position> transaction_;
  std::optional<std::pair<Path, Readers>> last_readers_;
  reconcile::Agenda agenda_;
  std::shared_ptr<const Rules> rules_;
  std::set<std::pair<Path, Stamp>> maybe_fleeting_;
  std::set<Stamp>
      dropped_values_;  // Erased at the commit, oldest first, so that none is packed anew in vain.
  std::set<std::pair<Path, Kind>> new_conflicts_;
  std::map<WriterId, Instant> seen_until_;
  std::optional<Instant> deletes_forgotten_until_;
  std::vector<OperationId> revenants_;  // Puts that have come back after their deletes were forgotten.
  size_t buried_ = 0;
  bool added_content_ = false;
  bool added_operations_ = false;
};

// Adds a version to the ledger's totals, or with a sign of -1 takes it out.
void count_version(Ledger& ledger, const Operation& op, int sign);

}  // namespace trlmdb
