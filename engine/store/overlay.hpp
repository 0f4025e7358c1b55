#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/store/committer.hpp"
#include "engine/store/journal.hpp"

namespace trlmdb {

// A mount's writes that LMDB does not have yet, held in memory so that they show at once.
// Not thread-safe.
class Overlay {
 public:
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
    std::optional<Operation> newest_version(const Path& path, Kind kind) const;
    std::vector<Path> links(uint64_t file) const;  // Empty unless it has had several names.
    std::string_view whole_value(const Path& path, const Entry& entry) const;
    std::optional<std::string_view> find_block(const Digest& hash) const override;
    const Transaction& committed() const { return txn_; }

   private:
    friend Overlay;
    View(const Overlay& owner, Transaction txn);

    const Overlay& owner_;
    Transaction txn_;
    std::shared_ptr<const int> keeps_pending_;
  };
  View view(Transaction committed) const { return {*this, std::move(committed)}; }

  // What one journal record or one delivery of blocks holds, until `ticket` is committed.
  struct Pending {
    Ticket ticket;
    size_t cost = 0;  // About what it will add to the store.
    std::vector<Change> changes{};
    std::vector<std::shared_ptr<const BlockBatch>> batches{};  // Their blocks must have been shown.
    std::vector<Locks::Pin> pins{};
  };
  void add(Pending pending);
  void show_blocks(const BlockBatch& batch);

  // Does nothing while a View lives: its older snapshot may lack what has been committed since.
  void drop_through(Ticket committed);

  // Whether a rename that is in `committed` has moved what a pending change is about, or its folder. Only the
  // commit sends that change after it. A change is reported once for each state.
  bool meets_rename(const Transaction& committed);

  size_t size() const { return pending_.size(); }
  size_t cost() const { return cost_; }

 private:
  void forget(const Pending& pending);
  bool is_left_behind(const Transaction& committed, const Operation& op) const;

  std::deque<Pending> pending_;
  size_t cost_ = 0;
  uint64_t examined_state_ = 0;
  size_t unexamined_ = 0;  // At the end of `pending_`.
                           // Each name's changes from its last version on.
  std::map<std::string, std::vector<const Change*>, std::less<>> changes_by_name_;
  std::map<std::string, Instant, std::less<>> linked_by_folder_;
  std::multimap<uint64_t, const Change*> changes_by_link_;
  std::multimap<Digest, const Block*> blocks_;
  const std::shared_ptr<const int> views_ = std::make_shared<int>();  // Its use count tells if a View lives.
};

}  // namespace trlmdb
