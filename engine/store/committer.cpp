#include "engine/store/committer.hpp"

#include <fcntl.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/content/blocks.hpp"
#include "engine/store/journal.hpp"

namespace trlmdb {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto idle_after = 5ms;
constexpr auto longest_gathering = 32ms;
constexpr auto retry_interval = 500ms;
constexpr uint64_t records_per_small_commit = 4;

void add_batch(Writer& writer, const BlockBatch& batch, EarlyChunks& early) {
  for (const Block& block : batch.blocks) {
    if (block.ref.level == 0 && !batch.save.expired() && !writer.find_block(block.ref.hash))
      early.add(writer, block.ref.hash, batch.save);
    // The mount pins what it still needs, so the rest may go at any time. If a block that this one builds on
    // is missing, the record that names it is set aside.
    blocks::add(writer, block.ref.hash, block.encoded, blocks::Loose::released);
  }
}

}  // namespace

Committer::Committer(Store& store) : store_(store) {
  committed_record_ = submitted_.record = store.read().ledger().journal_sequence;
  thread_ = std::thread([this] { run(); });
}

Committer::~Committer() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void Committer::record_appended(uint64_t sequence, bool is_draft) {
  std::unique_lock lock(mutex_);
  submitted_.record = sequence;
  if (is_draft) return;
  const bool was_idle = due_record_ <= committed_record_;
  due_record_ = sequence;
  lock.unlock();
  if (was_idle) wake_.notify_one();
}

uint64_t Committer::enqueue(std::shared_ptr<const BlockBatch> batch) {
  const std::lock_guard lock(mutex_);
  batches_.push_back(std::move(batch));
  hurry_ = true;
  wake_.notify_one();
  return ++submitted_.batch;
}

Ticket Committer::submitted() const {
  const std::lock_guard lock(mutex_);
  return submitted_;
}

bool Committer::await_for(Ticket ticket, std::chrono::milliseconds patience) {
  const auto reached = [&] { return committed_record_ >= ticket.record && committed_batch_ >= ticket.batch; };
  std::unique_lock lock(mutex_);
  if (reached()) return true;
  due_record_ = std::max(due_record_, ticket.record);
  hurry_ = true;
  wake_.notify_one();
  const uint64_t failures = failures_;
  done_.wait_for(lock, patience, [&] { return reached() || failures_ != failures; });
  return reached();
}

void Committer::await(Ticket ticket) {
  while (!await_for(ticket, 1h)) throw_if_failing();
}

void Committer::throw_if_failing() const {
  if (!failing_) return;
  const std::lock_guard lock(mutex_);
  throw Error(failure_.code(), failure_.what());
}

void Committer::run() {
  std::unique_lock lock(mutex_);
  std::chrono::milliseconds gathering = 0ms;
  Clock::time_point last_commit;
  while (true) {
    wake_.wait(lock, [&] { return stopping_ || due_record_ > committed_record_ || !batches_.empty(); });
    gathering =
        Clock::now() - last_commit > idle_after ? 0ms : std::clamp(2 * gathering, 1ms, longest_gathering);
    wake_.wait_for(lock, failing_ ? retry_interval : gathering, [&] { return stopping_ || hurry_; });
    const bool last = stopping_;
    if (submitted_.record > committed_record_ || !batches_.empty()) commit(lock);
    if (last) return;
    last_commit = Clock::now();
  }
}

void Committer::commit_at_once(const Batches& batches, uint64_t last_record, uint64_t& reached) {
  const File journal = store_.side_files().open("journal", O_RDONLY);
  while (true) try {
      Writer writer = store_.write();
      for (const auto& batch : batches) {
        add_batch(writer, *batch, store_.early_chunks());
        // The next may lean on blocks in a journal record that had to wait for this one.
        journal::ingest(writer, journal, store_.set_aside());
      }
      if (writer.ledger().journal_sequence < last_record)
        journal::ingest(writer, journal, store_.set_aside(), {.complete = last_record});
      const uint64_t sequence = writer.ledger().journal_sequence;
      writer.commit();
      reached = sequence;
      return;
    } catch (const journal::StartAgain&) {
      continue;
    }
}

// A small commit copies fewer pages. If even that fails, deletes go ahead, so that pruning can make room.
void Committer::commit_in_steps(const Batches& batches, uint64_t last_record, uint64_t& reached) {
  const File journal = store_.side_files().open("journal", O_RDONLY);
  for (auto batch = batches.begin();;) try {
      Writer writer = store_.write_without_catching_up();
      const uint64_t before = writer.ledger().journal_sequence;
      const bool has_all_blocks = batch == batches.end();
      journal::ingest(
          writer, journal, store_.set_aside(),
          {std::min(before + records_per_small_commit, last_record), has_all_blocks ? last_record : 0});
      const uint64_t sequence = writer.ledger().journal_sequence;
      if (sequence == before && !has_all_blocks) add_batch(writer, **batch++, store_.early_chunks());
      writer.commit();
      reached = sequence;
      if (sequence == before && has_all_blocks) return;
    } catch (const journal::StartAgain&) {
      continue;
    } catch (const Error& error) {
      if (error.code() != ENOSPC) throw;
      Writer writer = store_.write_without_catching_up();
      journal::ingest_deletes(writer, journal);
      writer.commit();
      throw;
    }
}

void Committer::commit(std::unique_lock<std::mutex>& lock) {
  hurry_ = false;
  const Ticket goal = submitted_;
  const Batches batches(batches_.begin(), batches_.end());
  lock.unlock();
  std::optional<Error> failure;
  uint64_t reached = committed_record_;
  try {
    if (!while_there_is_room([&] { commit_at_once(batches, goal.record, reached); }))
      commit_in_steps(batches, goal.record, reached);
    if (reached < goal.record)
      throw Error(EIO, "the journal does not read back as it was written. Mount the store again");
  } catch (const Error& error) {
    failure = error;
  } catch (const std::exception& error) {
    failure = Error(EIO, error.what());
  }
  lock.lock();
  if (failure) {
    if (!failing_) {
      log(Severity::error, std::string(failure->what()) + "; writes stay in the journal until this passes");
    }
    failure_ = *failure;
    failures_++;
  } else {
    batches_.erase(batches_.begin(), batches_.begin() + static_cast<ptrdiff_t>(batches.size()));
    committed_batch_ = goal.batch;
  }
  committed_record_ = reached;
  failing_ = failure.has_value();
  done_.notify_all();
}

}  // namespace trlmdb
