#include "engine/store/journaled_store.hpp"

#include <fcntl.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb {
namespace {

constexpr uint64_t max_journal_size = uint64_t{16} << 20;
constexpr uint64_t journal_step = uint64_t{256} << 10;
constexpr size_t max_journaled_blocks = size_t{1} << 20;  // More than this is not worth writing twice.
constexpr size_t max_pending_cost = size_t{48} << 20;
constexpr size_t smallest_commit = 8;
constexpr size_t cost_of_a_change = 1024;  // Generous, for its rows in every table.

// Sorts a folder's names of one kind together.
std::string name_key(std::string_view folder, Kind kind, std::string_view name) {
  std::string key;
  key.reserve(folder.size() + 2 + name.size());
  key.append(folder).append(1, '\0').append(1, static_cast<char>(kind)).append(name);
  return key;
}

std::string name_key(const Path& path, Kind kind) {
  return name_key(path.parent_text(), kind, path.name());
}

}  // namespace

JournaledStore::JournaledStore(Store& store, std::optional<File> ownership)
    : store_(store), ownership_(std::move(ownership)), origin_(Origin{random_number() | 1}) {
  if (!ownership_) return;
  journal_ = File(store.location().side_file("journal"), O_RDWR | O_CREAT | O_NOFOLLOW);
  sync_folder(folder_of(journal_.path()));
  salt_ = store.read().secrets().journal_salt;
  drain_at_ = capacity_ = std::min(max_journal_size, store.space().max_size().value_or(UINT64_MAX) / 32);
  committer_ = std::make_unique<Committer>(store);
  last_ = committer_->submitted();
}

JournaledStore::~JournaledStore() {
  if (!committer_) return;
  committer_.reset();
  try {
    if (store_.read().ledger().journal_sequence >= last_.record) journal_.truncate(0);
  } catch (const Error& error) {
    log(Severity::warning, error.what());
  }
}

JournaledStore::View JournaledStore::view() {
  drop_committed();
  return View(*this);
}

// Only while no View lives: an older snapshot may lack what has been committed since.
void JournaledStore::drop_committed() {
  if (pending_.empty() || views_.use_count() > 1) return;
  const Ticket committed = committer_->committed();
  while (!pending_.empty() && pending_.front().ticket.record <= committed.record &&
         pending_.front().ticket.batch <= committed.batch) {
    forget(pending_.front());
    pending_.pop_front();
  }
}

void JournaledStore::forget(const Pending& pending) {
  pending_cost_ -= pending.cost;
  for (const Change& change : pending.changes) {
    const auto changes = changes_by_name_.find(name_key(change.op.path, change.op.kind));
    if (changes != changes_by_name_.end() && changes->second.front() == &change) {
      changes->second.erase(changes->second.begin());
      if (changes->second.empty()) changes_by_name_.erase(changes);
    }
    const auto linked = linked_by_folder_.find(change.op.path.parent_text());
    if (linked != linked_by_folder_.end() && linked->second <= change.op.linked) {
      linked_by_folder_.erase(linked);
    }
  }
  for (const auto& batch : pending.batches) {
    for (const Block& block : batch->blocks) blocks_.erase(blocks_.lower_bound(block.ref.hash));
  }
}

void JournaledStore::require_room(uint64_t bytes) {
  committer_->throw_if_failing();
  drop_committed();
  store_.space().require_for_content(pending_cost_ + staged_size_ + bytes + bytes / 8 + cost_of_a_change);
  // For a draft and its version. Blocks can go around the journal.
  require_journal_room(2 * (std::min<uint64_t>(bytes, max_small_size) + cost_of_a_change));
}

void JournaledStore::stage(BlockBatch batch) {
  auto shared = std::make_shared<const BlockBatch>(std::move(batch));
  for (const Block& block : shared->blocks) blocks_.emplace(block.ref.hash, &block);
  staged_size_ += shared->size;
  staged_.push_back(std::move(shared));
  if (staged_size_ > std::min<uint64_t>(max_journaled_blocks, capacity_)) send_staged_to_committer();
}

void JournaledStore::send_staged_to_committer() {
  for (const auto& batch : staged_) last_.batch = committer_->enqueue(batch);
  const size_t cost = staged_size_ + staged_size_ / 8;
  pending_.push_back({.ticket = last_, .cost = cost, .batches = std::exchange(staged_, {})});
  pending_cost_ += cost;
  staged_size_ = 0;
}

// Writing zeros ahead makes later syncs cheap, since the file's size and extents stay as they are.
bool JournaledStore::make_journal_room(uint64_t bytes) {
  if (committer_->committed().record >= last_.record) offset_ = 0;
  const uint64_t end = offset_ + bytes;
  const uint64_t step = std::min(journal_step, capacity_);
  if (end + step / 2 <= journal_size_) return true;
  try {
    journal_.write_at(journal_size_, std::string(end + step - journal_size_, '\0'));
    journal_size_ = end + step;
    drain_at_ = capacity_;
  } catch (const Error& error) {
    if (error.code() != ENOSPC && error.code() != EDQUOT) throw;
    // The store itself may still have room, so the journal makes do with what it has.
    drain_at_ = journal_size_ / 4;
  }
  return end <= journal_size_;
}

void JournaledStore::require_journal_room(uint64_t bytes) {
  if (!make_journal_room(bytes))
    throw Error(ENOSPC, "the disk has no room for " + printable(journal_.path()));
}

void JournaledStore::write_record(JournalRecord record, Pending& pending) {
  if (sync_failed_) throw Error(EIO, "the journal could not be synced; mount the store again");
  if (!staged_.empty() && !make_journal_room(2 * staged_size_ + journal_step / 2)) send_staged_to_committer();
  for (const auto& batch : staged_) {
    for (const Block& block : batch->blocks) record.blocks.push_back(&block);
  }
  record.origin = origin_;
  const std::string bytes = record.encode(last_.record + 1, salt_);
  require_journal_room(bytes.size());
  journal_.write_at(offset_, bytes);
  offset_ += bytes.size();
  last_.record++;

  pending.ticket = last_appended_ = last_;
  pending.cost =
      bytes.size() + bytes.size() / 4 + (record.is_draft ? 0 : record.changes.size() * cost_of_a_change);
  pending.batches = std::exchange(staged_, {});
  pending_cost_ += pending.cost;
  staged_size_ = 0;
  committer_->record_appended(last_.record, record.is_draft);
}

void JournaledStore::append(std::vector<Change> changes, DraftId ends, std::vector<Locks::Pin> pins) {
  Pending pending{.ticket = {}, .changes = std::move(changes), .pins = std::move(pins)};
  JournalRecord record{.draft = ends};
  for (const Change& change : pending.changes) record.changes.push_back(&change);
  write_record(std::move(record), pending);
  for (const Change& change : pending_.emplace_back(std::move(pending)).changes) {
    const Operation& op = change.op;
    if (change.is_superseded) continue;
    auto& earlier = changes_by_name_[name_key(op.path, op.kind)];
    if (op.is_version()) earlier.clear();
    earlier.push_back(&change);
    if (op.linked == Instant{}) continue;
    Instant& linked = linked_by_folder_[std::string(op.path.parent_text())];
    linked = std::max(linked, op.linked);
  }
}

void JournaledStore::append_draft(const Change& change, DraftId draft, Locks::Pin pin) {
  Pending pending{.ticket = {}, .pins = {std::move(pin)}};
  write_record({.draft = draft, .is_draft = true, .changes = {&change}}, pending);
  pending_.push_back(std::move(pending));
}

bool JournaledStore::is_congested() {
  if (!committer_) return false;
  drop_committed();
  if (pending_.empty()) return false;
  if (offset_ >= drain_at_ ||
      (pending_.size() >= smallest_commit && store_.space().is_too_many(pending_.size()))) {
    must_drain_ = true;
  }
  return must_drain_ || pending_cost_ > max_pending_cost;
}

void JournaledStore::await_relief() {
  Ticket ticket = committer_->submitted();
  // If memory is all that is short, one commit is relief enough, and the writer overlaps with the next.
  if (!must_drain_.exchange(false) && ticket.batch > committer_->committed().batch) {
    ticket = {0, committer_->committed().batch + 1};
  }
  committer_->await(ticket);
}

void JournaledStore::await_blocks(Ticket ticket) {
  committer_->await({0, ticket.batch});
}

void JournaledStore::sync() {
  if (!committer_) return;
  const Ticket ticket = committer_->submitted();
  await_blocks(ticket);
  if (committer_->committed().record >= ticket.record) return;
  try {
    if (sync_failed_) throw Error(EIO, "the journal could not be synced; mount the store again");
    journal_.sync();
  } catch (const Error&) {
    // The kernel may have dropped the pages, so that a second sync would succeed and mean nothing.
    sync_failed_ = true;
    throw;
  }
}

void JournaledStore::settle() {
  if (committer_) committer_->await(committer_->submitted());
}

void JournaledStore::settle_if_possible() {
  try {
    settle();
  } catch (const Error&) {
    return;  // The committer has reported it, and what is committed can still be read.
  }
}

JournaledStore::View::View(const JournaledStore& owner)
    : owner_(owner), txn_(owner.store_.read()), keeps_pending_(owner.views_) {}

JournaledStore::View::~View() = default;

std::optional<Entry> JournaledStore::View::find(const Path& path, Kind kind) const {
  std::optional<Entry> entry = tree::find(txn_, path, kind);
  if (owner_.changes_by_name_.empty()) return entry;
  if (const auto changes = owner_.changes_by_name_.find(name_key(path, kind));
      changes != owner_.changes_by_name_.end()) {
    for (const Change* change : changes->second) advance(entry, change->op, change->inode);
  }
  if (entry && kind == Kind::folder) {
    const auto linked = owner_.linked_by_folder_.find(path.text());
    if (linked != owner_.linked_by_folder_.end()) entry->linked = std::max(entry->linked, linked->second);
  }
  return entry;
}

void JournaledStore::View::list(const Path& folder, Kind kind, std::string_view after,
                                const std::function<bool(std::string_view, const Entry&)>& visit) const {
  const std::string prefix = name_key(folder.text(), kind, {});
  auto pending = owner_.changes_by_name_.upper_bound(prefix + std::string(after));
  const auto pending_name = [&]() -> std::optional<std::string_view> {
    if (pending == owner_.changes_by_name_.end() || !pending->first.starts_with(prefix)) return std::nullopt;
    return std::string_view(pending->first).substr(prefix.size());
  };
  const auto visit_current = [&](std::string_view name) {
    const auto entry = find(folder.child(name), kind);
    return !entry || visit(name, *entry);
  };
  bool more = true;
  tree::list(txn_, folder, kind, after, [&](std::string_view name, std::string_view row) {
    bool changed = kind == Kind::folder && !owner_.linked_by_folder_.empty();
    for (auto next = pending_name(); more && next && *next <= name; ++pending, next = pending_name()) {
      if (*next == name) {
        changed = true;
      } else {
        more = visit_current(*next);
      }
    }
    return more = more && (changed ? visit_current(name) : visit(name, tree::decode(row)));
  });
  for (auto next = pending_name(); more && next; ++pending, next = pending_name()) {
    more = visit_current(*next);
  }
}

size_t JournaledStore::View::count(const Path& folder, Kind kind, size_t limit) const {
  size_t found = 0;
  const std::string prefix = name_key(folder.text(), kind, {});
  const auto pending = owner_.changes_by_name_.upper_bound(prefix);
  if (pending != owner_.changes_by_name_.end() && pending->first.starts_with(prefix)) {
    list(folder, kind, {}, [&](std::string_view, const Entry&) { return ++found < limit; });
  } else {
    tree::list(txn_, folder, kind, {}, [&](std::string_view, std::string_view) { return ++found < limit; });
  }
  return found;
}

std::optional<Stamp> JournaledStore::View::newest(const Path& path, Kind kind) const {
  std::optional<Stamp> newest;
  if (const auto item = history::before(txn_, path, kind)) newest = item->stamp;
  const auto changes = owner_.changes_by_name_.find(name_key(path, kind));
  if (changes == owner_.changes_by_name_.end()) return newest;
  const Operation& op = changes->second.front()->op;
  return op.is_version() ? std::max(newest, std::optional(op.stamp)) : newest;
}

std::string_view JournaledStore::View::whole_value(const Path& path, const Entry& entry) const {
  const auto changes = owner_.changes_by_name_.find(name_key(path, Kind::file));
  if (changes != owner_.changes_by_name_.end() && changes->second.front()->op.stamp == entry.stamp) {
    return changes->second.front()->value;
  }
  return values::whole(txn_, entry.stamp, entry.content);
}

std::optional<std::string_view> JournaledStore::View::find_block(const Digest& hash) const {
  const auto block = owner_.blocks_.find(hash);
  return block != owner_.blocks_.end() ? block->second->encoded : txn_.find_block(hash);
}

}  // namespace trlmdb
