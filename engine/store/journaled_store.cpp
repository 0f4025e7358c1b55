#include "engine/store/journaled_store.hpp"

#include <algorithm>

#include "engine/base/log.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_journaled_blocks = size_t{1} << 20;  // More than this is not worth writing twice.
constexpr size_t room_beside_blocks = size_t{128} << 10;
constexpr size_t room_for_deletes = size_t{16} << 10;
constexpr size_t cost_of_a_change = 1024;  // Generous, for its rows in every table.
// Not for ever: whoever holds LMDB's write lock may be waiting for the mount.
constexpr auto patience_with_a_rename = std::chrono::seconds(30);

}  // namespace

JournaledStore::JournaledStore(Store& store, std::optional<File> ownership)
    : store_(store), ownership_(std::move(ownership)), origin_(Origin{random_number() | 1}) {
  if (!ownership_) return;
  journal_.emplace(store);
  committer_ = std::make_unique<Committer>(store);
  last_ = committer_->submitted();
}

JournaledStore::~JournaledStore() {
  if (!committer_) return;
  committer_.reset();
  try {
    if (store_.read().ledger().journal_sequence >= last_.record) journal_->truncate();
  } catch (const Error& error) {
    log(Severity::warning, error.what());
  }
}

JournaledStore::View JournaledStore::view() {
  drop_committed();
  if (Transaction committed = store_.read(); !overlay_.meets_rename(committed))
    return overlay_.view(std::move(committed));
  if (!committer_->is_failing() && !committer_->await_for(committer_->submitted(), patience_with_a_rename)) {
    log(Severity::error,
        "a commit is held up, so files that were renamed elsewhere may lack their last saves. Those are kept "
        "in history");
  }
  drop_committed();
  return overlay_.view(store_.read());
}

void JournaledStore::drop_committed() {
  if (committer_) overlay_.drop_through(committer_->committed());
}

JournalAppender& JournaledStore::rewound_journal() {
  if (is_settled()) journal_->rewind();
  return *journal_;
}

void JournaledStore::admit(uint64_t cost, uint64_t largest_row) {
  committer_->throw_if_failing();
  drop_committed();
  if (overlay_.size() == 0 && staged_.empty()) largest_row_ = 0;
  store_.space().require_for_content(overlay_.cost() + staged_cost_ + cost + cost_of_a_change,
                                     std::max(largest_row_, largest_row));
}

void JournaledStore::require_room(uint64_t bytes, uint64_t buffered_elsewhere) {
  const uint64_t all = bytes + buffered_elsewhere;
  admit(store_.space().cost_of_row(all) + all / 8, std::min<uint64_t>(bytes, max_chunk_size));
  // For a draft and its version. Blocks can go around the journal.
  rewound_journal().require_room(2 * (std::min<uint64_t>(bytes, max_small_size) + cost_of_a_change));
}

void JournaledStore::stage(BlockBatch batch) {
  uint64_t cost = 0;
  uint64_t largest_row = 0;
  for (const Block& block : batch.blocks) {
    cost += store_.space().cost_of_row(block.encoded.size());
    largest_row = std::max<uint64_t>(largest_row, block.encoded.size());
  }
  admit(cost, largest_row);
  staged_cost_ += cost;
  largest_row_ = std::max(largest_row_, largest_row);
  auto shared = std::make_shared<const BlockBatch>(std::move(batch));
  overlay_.show_blocks(*shared);
  staged_size_ += shared->size;
  staged_.push_back(std::move(shared));
  if (staged_size_ > std::min<uint64_t>(max_journaled_blocks, journal_->capacity()))
    send_staged_to_committer();
}

void JournaledStore::send_staged_to_committer() {
  if (staged_.empty()) return;
  for (const auto& batch : staged_) last_.batch = committer_->enqueue(batch);
  overlay_.add(
      {.ticket = last_, .cost = std::exchange(staged_cost_, 0), .batches = std::exchange(staged_, {})});
  staged_size_ = 0;
}

void JournaledStore::write_record(JournalRecord record, Overlay::Pending pending) {
  JournalAppender& journal = rewound_journal();
  if (!staged_.empty() && !journal.make_room(2 * staged_size_ + room_beside_blocks))
    send_staged_to_committer();
  for (const auto& batch : staged_) {
    for (const Block& block : batch->blocks) record.blocks.push_back(&block);
  }
  for (const Change& change : pending.changes) record.changes.push_back(&change);
  record.origin = origin_;
  journal.append(record, last_.record + 1);
  last_.record++;

  pending.ticket = last_;
  // Recovery skips a record whose blocks are missing, so one that names none need not wait for any.
  const bool names_blocks = std::ranges::any_of(
      record.changes, [](const Change* change) { return change->op.content.has_blocks(); });
  last_appended_ = {last_.record, names_blocks ? last_.batch : 0};
  pending.cost = std::exchange(staged_cost_, 0);
  for (const Change* change : record.changes) {
    // The attributes and the path are in several rows.
    const uint64_t described = change->op.attributes.xattrs_size() + change->op.path.text().size();
    pending.cost += store_.space().cost_of_row(change->value.size()) +
                    3 * store_.space().cost_of_row(described) + cost_of_a_change / 2;
    largest_row_ = std::max<uint64_t>({largest_row_, change->value.size(), described});
  }
  pending.batches = std::exchange(staged_, {});
  overlay_.add(std::move(pending));
  staged_size_ = 0;
  committer_->record_appended(last_.record, record.is_draft);
}

void JournaledStore::append(std::vector<Change> changes, DraftId ends, std::vector<Locks::Pin> pins) {
  if (only_deletes(changes) && !rewound_journal().make_room(room_for_deletes))
    return commit_past_journal(changes);
  write_record({.draft = ends}, {.ticket = {}, .changes = std::move(changes), .pins = std::move(pins)});
}

// The disk may have no block left for the journal, while the data file has room kept for deletes.
void JournaledStore::commit_past_journal(const std::vector<Change>& changes) {
  settle_if_possible();
  store_.make_room([&](Writer& writer) {
    writer.start_transaction(origin_);
    for (const Change& change : changes) writer.apply_own(change.op, change.value, change.inode);
  });
}

void JournaledStore::append_draft(const Change& change, DraftId draft, Locks::Pin pin) {
  write_record({.draft = draft, .is_draft = true, .changes = {&change}},
               {.ticket = {}, .pins = {std::move(pin)}});
}

bool JournaledStore::is_congested(Load load) {
  drop_committed();
  // While commits fail, only deletes are admitted, and they must not wait for one.
  return committer_ && !committer_->is_failing() &&
         back_pressure_.is_congested(overlay_, *journal_, store_.space(), load);
}

void JournaledStore::await_relief() {
  back_pressure_.await_relief(*committer_);
}

void JournaledStore::await_blocks(Ticket ticket) {
  committer_->await({0, ticket.batch});
}

void JournaledStore::sync() {
  if (!committer_) return;
  const Ticket ticket = committer_->submitted();
  await_blocks(ticket);
  if (committer_->committed().record < ticket.record) journal_->sync();
}

void JournaledStore::wipe_journal() {
  if (!committer_) return;
  settle();
  drop_committed();
  journal_->wipe();
}

void JournaledStore::sync_journal() {
  if (committer_) journal_->sync();
}

void JournaledStore::settle() {
  if (committer_) committer_->await(committer_->submitted());
}

void JournaledStore::settle_within(std::chrono::milliseconds patience) {
  if (committer_) committer_->await_for(committer_->submitted(), patience);
}

void JournaledStore::settle_if_possible() {
  try {
    settle();
  } catch (const Error&) {
    return;  // The committer has reported it, and what is committed can still be read.
  }
}

}  // namespace trlmdb
