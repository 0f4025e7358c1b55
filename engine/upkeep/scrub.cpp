#include "engine/upkeep/scrub.hpp"

#include <fcntl.h>

#include <algorithm>
#include <thread>

#include "engine/storage/page_slack.hpp"

namespace trlmdb {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t zeroing_step = uint64_t{256} << 10;
constexpr uint64_t bytes_per_turn = uint64_t{64} << 20;  // Writers wait for this much.

void zero(const File& file, uint64_t offset, uint64_t size) {
  for (const uint64_t end = offset + size; offset < end; offset += zeroing_step) {
    const std::string old = file.read_at(offset, std::min(zeroing_step, end - offset));
    if (old.find_first_not_of('\0') != std::string::npos)
      file.write_at(offset, std::string(old.size(), '\0'));
  }
}

// Returns the commit that it has looked at.
uint64_t zero_slack(Store& store, const File& data, const Progress& progress) {
  const uint64_t page_size = store.environment().page_size();
  std::optional<Writer> write_lock(store.write_without_catching_up());
  const Transaction snapshot = store.read();
  const page_slack::Roots roots = page_slack::roots_of(data, page_size, snapshot.id());
  write_lock.reset();
  uint64_t done = 0;
  page_slack::for_each(data, page_size, roots, [&](uint64_t offset, uint64_t size) {
    zero(data, offset, size);
    progress("overwriting", ++done, 0);
  });
  return snapshot.id();
}

void await_readers(Store& store, uint64_t commit, std::chrono::milliseconds patience,
                   const Progress& progress) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  for (; store.read().oldest_reader() <= commit; std::this_thread::sleep_for(5ms)) {
    store.environment().free_dead_readers();
    if (std::chrono::steady_clock::now() > deadline)
      throw Error(EBUSY, "a program, such as a backup, is still reading the store as it was");
    progress("waiting for readers", 0, 0);
  }
}

// Only the write lock keeps a free page from being taken.
void zero_free_pages(Store& store, const File& data, const Progress& progress) {
  const uint64_t page_size = store.environment().page_size();
  for (uint64_t reached = 0, size = data.size(); reached < size; std::this_thread::sleep_for(200us)) {
    const Writer write_lock = store.write_without_catching_up();
    std::vector<free_list::Run> runs = store.read().reusable_pages();
    // What an abandoned transaction has written lies behind the last page.
    const uint64_t end = store.environment().allocated_size();
    runs.push_back({end / page_size, (size - std::min(size, end)) / page_size + 1});
    uint64_t allowance = bytes_per_turn;
    for (auto run = runs.begin(); run != runs.end() && allowance > 0; ++run) {
      const uint64_t from = std::max(reached, run->first * page_size);
      const uint64_t until = std::min(from + allowance, (run->first + run->length) * page_size);
      if (from >= until) continue;
      zero(data, from, until - from);
      allowance -= until - from;
      reached = until;
    }
    progress("overwriting free pages", reached, size);
  }
}

}  // namespace

void scrub(Store& store, std::chrono::milliseconds patience, const Progress& progress) {
  const auto commit_new_mark = [&] {
    Writer writer = store.write_without_catching_up();
    writer.set_row(Table::meta, scrub_row, view(big_endian(random_number())));
    writer.commit();
  };
  // From this commit on, no process writes stale bytes. So a page is left with some only if it is in the
  // snapshot, or is free in it.
  commit_new_mark();
  const File data(store.current_location().data_file(), O_RDWR);
  const uint64_t snapshot = zero_slack(store, data, progress);
  commit_new_mark();
  await_readers(store, snapshot, patience, progress);
  zero_free_pages(store, data, progress);
  data.sync();
}

}  // namespace trlmdb
