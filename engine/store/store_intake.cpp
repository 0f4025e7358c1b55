// What a writer takes in before it writes: the journal, what a crash left, and the original's additions.
#include <fcntl.h>

#include <thread>
#include <utility>

#include "engine/base/log.hpp"
#include "engine/index/original.hpp"
#include "engine/store/adoption.hpp"
#include "engine/store/journal.hpp"
#include "engine/store/store.hpp"

namespace trlmdb {

std::optional<File> Store::open_journal() const {
  return side_files().open_existing("journal", read_only() ? O_RDONLY : O_RDWR);
}

bool Store::has_leftovers(const Transaction& txn, const std::optional<File>& journal) {
  return (journal && journal->size() > 0) || txn.row_count(Table::drafts) > 0;
}

Writer Store::write() {
  for (bool has_recovered = false;;) {
    std::optional<Writer> writer(write_without_catching_up());
    if (original::has_unindexed(*writer)) {
      adopt(std::move(*writer));
      continue;
    }
    const std::optional<File> journal = open_journal();
    if (!has_leftovers(*writer, journal)) return std::move(*writer);
    // Drafts that did not fit are leftovers still, and must not send this round in circles.
    const bool is_orphaned = !has_recovered || (journal && journal->size() > 0);
    if (const auto ownership = is_orphaned ? locks_.try_exclusive(Locks::Role::journal) : std::nullopt) {
      recover(std::move(writer));
      has_recovered = true;
      continue;
    }
    try {
      if (journal) journal::ingest(*writer, *journal, set_aside_);
      return std::move(*writer);
    } catch (const journal::StartAgain&) {
      continue;
    }
  }
}

void Store::make_room(const std::function<void(Writer&)>& work) {
  const auto commit = [&](Writer writer) {
    work(writer);
    writer.commit();
  };
  if (!while_there_is_room([&] { commit(write()); })) commit(write_without_catching_up());
}

// The caller owns the journal. Where it holds the write lock too, it passes that on.
void Store::recover(std::optional<Writer> first) {
  const auto commit = [&](const std::function<void(Writer&)>& work) {
    while (true) {
      Writer writer = first ? std::move(*first) : write_without_catching_up();
      first.reset();
      try {
        work(writer);
        return writer.commit();
      } catch (const journal::StartAgain&) {
        continue;
      }
    }
  };
  if (const std::optional<File> journal = open_journal()) {
    try {
      commit([&](Writer& writer) { journal::recover(writer, *journal, set_aside_); });
      journal->truncate(0);
      journal->sync();
    } catch (const Error& error) {
      if (error.code() != ENOSPC) throw;
      set_aside_.keep_journal(read().ledger().journal_sequence, error.what());
    }
  }
  if (!while_there_is_room(
          [&] { commit([&](Writer& writer) { journal::seal_drafts(writer, set_aside_); }); })) {
    log(Severity::error, "the last saves before a crash do not fit yet. Make room, then unmount the store");
  }
}

std::vector<std::string> Store::retry_set_aside() {
  std::vector<std::string> unappliable;
  for (const std::string& name : set_aside_.names()) {
    while_there_is_room([&] {
      set_aside_.read(name, [&](const std::vector<journal::Frame>& frames) {
        if (!journal::retry(frames, [&] { return write(); })) return unappliable.push_back(name);
        set_aside_.forget(name);
        log(Severity::info, "the writes in " + name + " are committed now");
      });
    });
  }
  return unappliable;
}

void Store::adopt(Writer first) {
  original::Adoption adoption(first);
  bool more = adoption.step(first);
  first.commit();
  while (more) {
    Writer writer = write_without_catching_up();
    more = adoption.step(writer);
    writer.commit();
  }
}

void Store::catch_up() {
  uint64_t awaited = 0;
  bool may_write = !read_only();
  {
    const Transaction txn = read();
    const std::optional<File> journal = open_journal();
    const bool owned = locks_.is_held(Locks::Role::journal);
    awaited = journal && owned ? journal::last_sequence(txn, *journal) : 0;
    const bool behind = owned ? awaited > txn.ledger().journal_sequence : has_leftovers(txn, journal);
    if (!behind && !original::has_unindexed(txn)) return;
    // Format 1 is left as it is while its own release has it mounted, and in a backup, which has no journal.
    if (environment_.format() == 1 && (owned || (!journal && behind))) may_write = false;
  }
  if (may_write) return write().commit();
  if (awaited == 0 && has_leftovers(read(), open_journal())) {
    log(Severity::warning,
        "the last writes before a crash show only after the store has been opened for writing");
  }
  // The mount commits within moments, unless something holds it up.
  for (int waited_ms = 0; waited_ms < 200 && read().ledger().journal_sequence < awaited; waited_ms++) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

std::optional<File> Store::try_own_journal() {
  std::optional<File> ownership = locks_.try_exclusive(Locks::Role::journal);
  if (const std::optional<File> journal = open_journal(); ownership && has_leftovers(read(), journal)) {
    recover(std::nullopt);
  }
  return ownership;
}

}  // namespace trlmdb
