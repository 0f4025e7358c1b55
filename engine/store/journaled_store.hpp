#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/store/committer.hpp"
#include "engine/store/journal.hpp"
#include "engine/store/store.hpp"

namespace trlmdb {

// A store as a mount sees it: a write goes to the journal, shows at once, and is committed with its
// neighbours a moment later. The caller serialises all calls, except to the functions that wait,
// which are thread-safe and should be called with no lock held.
class JournaledStore {
 public:
  // With `ownership` from Store::try_own_journal(); without, it only reads.
  JournaledStore(Store& store, std::optional<File> ownership);
  ~JournaledStore();
  JournaledStore(const JournaledStore&) = delete;
  JournaledStore& operator=(const JournaledStore&) = delete;

  // The committed state with the pending writes laid over it. Keep it short-lived: while it lives,
  // LMDB cannot reuse pages.
  class View : public BlockSource {
   public:
    View(View&&) = default;
    ~View() override;

    std::optional<Entry> find(const Path& path, Kind kind) const;

    // Visits the names of one kind after `after`, in byte order, until `visit` returns false.
    void list(const Path& folder, Kind kind, std::string_view after,
              const std::function<bool(std::string_view name, const Entry&)>& visit) const;
    size_t count(const Path& folder, Kind kind, size_t limit) const;

    std::optional<Stamp> newest(const Path& path, Kind kind) const;  // Deletes count.
    std::string_view whole_value(const Path& path, const Entry& entry) const;
    std::optional<std::string_view> find_block(const Digest& hash) const override;
    const Transaction& committed() const { return txn_; }

   private:
    friend JournaledStore;
    explicit View(const JournaledStore& owner);

    const JournaledStore& owner_;
    Transaction txn_;
    std::shared_ptr<const int> keeps_pending_;
  };
  View view();

  // Lets go of the memory and the pins of what has been committed. Most calls do this anyway.
  void drop_committed();

  // Throws ENOSPC unless this many more bytes of content are sure to fit.
  void require_room(uint64_t bytes);

  // Makes blocks readable at once. They are safe only with the next append(), or when committed.
  void stage(BlockBatch batch);

  // Survives a crash of the process once await_blocks() has returned, and power loss after sync().
  // `pins` are kept until the commit.
  void append(std::vector<Change> changes, DraftId ends = DraftId::none, std::vector<Locks::Pin> pins = {});
  void append_draft(const Change& change, DraftId draft, Locks::Pin pin = {});
  Ticket last_appended() const { return last_appended_; }

  // Whether await_relief() is due before more is written. Waiting bounds the journal and memory.
  bool is_congested();

  // The functions that wait.
  void await_relief();
  void await_blocks(Ticket ticket);
  void sync();
  void settle();  // Until everything so far is committed.
  void settle_if_possible();

  bool needs_wait(Ticket ticket) const { return committer_ && committer_->committed().batch < ticket.batch; }
  bool is_settled() const { return !committer_ || committer_->committed().record >= last_.record; }
  bool writable() const { return committer_ != nullptr; }
  Origin origin() const { return origin_; }
  Store& store() const { return store_; }

 private:
  struct Pending {
    Ticket ticket;
    size_t cost = 0;
    std::vector<Change> changes{};
    std::vector<std::shared_ptr<const BlockBatch>> batches{};
    std::vector<Locks::Pin> pins{};
  };

  void write_record(JournalRecord record, Pending& pending);
  bool make_journal_room(uint64_t bytes);
  void require_journal_room(uint64_t bytes);
  void send_staged_to_committer();
  void forget(const Pending& pending);

  Store& store_;
  std::optional<File> ownership_;
  File journal_;
  const Origin origin_;
  uint64_t salt_ = 0;
  uint64_t capacity_ = 0;
  uint64_t drain_at_ = 0;
  uint64_t offset_ = 0;
  uint64_t journal_size_ = 0;
  Ticket last_;
  Ticket last_appended_;
  std::atomic<bool> sync_failed_ = false;
  std::atomic<bool> must_drain_ = false;

  std::deque<Pending> pending_;
  size_t pending_cost_ = 0;
  std::vector<std::shared_ptr<const BlockBatch>>
      staged_;  // In neither the journal nor the committer's queue.
  size_t staged_size_ = 0;
  std::map<std::string, std::vector<const Change*>, std::less<>>
      changes_by_name_;  // From the last version on.
  std::map<std::string, Instant, std::less<>> linked_by_folder_;
  std::multimap<Digest, const Block*> blocks_;
  const std::shared_ptr<const int> views_ = std::make_shared<int>();  // Its use count tells if a View lives.

  std::unique_ptr<Committer> committer_;
};

}  // namespace trlmdb
