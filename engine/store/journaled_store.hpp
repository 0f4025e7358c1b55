#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "engine/store/back_pressure.hpp"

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

  // If a rename from elsewhere has overtaken a pending write, this waits for the commit that brings them
  // together. Until then the new name would show the file without that write, and the next would build on it.
  using View = Overlay::View;
  View view();

  // Lets go of the memory and the pins of what has been committed. Most calls do this anyway.
  void drop_committed();

  // Throws ENOSPC unless this many more bytes of content are sure to fit.
  void require_room(uint64_t bytes, uint64_t buffered_elsewhere = 0);

  // Throws likewise, or makes blocks readable at once. They are safe only with the next append(), or when
  // committed.
  void stage(BlockBatch batch);

  void send_staged_to_committer();
  // Survives a crash of the process once await_blocks() has returned, and power loss after sync().
  // `pins` are kept until the commit.
  void append(std::vector<Change> changes, DraftId ends = DraftId::none, std::vector<Locks::Pin> pins = {});
  void append_draft(const Change& change, DraftId draft, Locks::Pin pin = {});
  Ticket last_appended() const { return last_appended_; }

  // Whether await_relief() is due before more is written. Waiting bounds the journal and memory.
  bool is_congested(Load load = Load::light);

  // Commits all that the journal holds, and overwrites it. Afterwards sync_journal() is due.
  void wipe_journal();

  // The functions that wait.
  void await_relief();
  void await_blocks(Ticket ticket);
  void sync();
  void sync_journal();
  void settle();  // Until everything so far is committed.
  void settle_if_possible();
  void settle_within(std::chrono::milliseconds patience);

  bool needs_wait(Ticket ticket) const { return committer_ && committer_->committed().batch < ticket.batch; }
  bool is_settled() const { return !committer_ || committer_->committed().record >= last_.record; }
  bool has_pending() const { return overlay_.size() > 0 || !staged_.empty(); }
  bool writable() const { return committer_ != nullptr; }
  Origin origin() const { return origin_; }
  Store& store() const { return store_; }

 private:
  void write_record(JournalRecord record, Overlay::Pending pending);
  void commit_past_journal(const std::vector<Change>& changes);
  void admit(uint64_t cost, uint64_t largest_row);
  JournalAppender& rewound_journal();

  Store& store_;
  std::optional<File> ownership_;
  std::optional<JournalAppender> journal_;
  const Origin origin_;
  Ticket last_;
  Ticket last_appended_;
  Overlay overlay_;
  BackPressure back_pressure_;

  // In neither the journal nor the committer's queue.
  std::vector<std::shared_ptr<const BlockBatch>> staged_;
  size_t staged_size_ = 0;
  uint64_t staged_cost_ = 0;
  uint64_t largest_row_ = 0;  // Of all that is not committed.

  std::unique_ptr<Committer> committer_;
};

}  // namespace trlmdb
