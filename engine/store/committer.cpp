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

void Committer::await(Ticket ticket) {
  const auto reached = [&] { return committed_record_ >= ticket.record && committed_batch_ >= ticket.batch; };
  std::unique_lock lock(mutex_);
  if (reached()) return;
  due_record_ = std::max(due_record_, ticket.record);
  hurry_ = true;
  wake_.notify_one();
  const uint64_t failures = failures_;
  done_.wait(lock, [&] { return reached() || failures_ != failures; });
  if (!reached()) throw Error(failure_.code(), failure_.what());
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

void Committer::commit(std::unique_lock<std::mutex>& lock) {
  hurry_ = false;
  const Ticket goal = submitted_;
  const std::vector batches(batches_.begin(), batches_.end());
  lock.unlock();
  std::optional<Error> failure;
  uint64_t reached = 0;
  try {
    Writer writer = store_.write();
    for (const auto& batch : batches) {
      // A batch may lean on blocks in a journal record that had to wait for the batch before it.
      const auto add = [&](const Block& block) { return blocks::add(writer, block.ref.hash, block.encoded); };
      if (!std::ranges::all_of(batch->blocks, add)) {
        throw Error(EIO, "a block that new content builds on is missing");
      }
      journal::ingest(writer, store_.side_files().open("journal", O_RDONLY));
    }
    reached = writer.ledger().journal_sequence;
    if (reached < goal.record) throw Error(EIO, "the journal does not read back as it was written");
    writer.commit();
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
    committed_record_ = reached;
    committed_batch_ = goal.batch;
  }
  failing_ = failure.has_value();
  done_.notify_all();
}

}  // namespace trlmdb
