#include "engine/upkeep/sweep.hpp"

#include <algorithm>

#include "engine/content/blocks.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_batch_size = 1024;
constexpr size_t min_batch_size = 16;
constexpr uint64_t bytes_per_batch_item = 256 << 10;

size_t sweep_batch(Store& store, CutTransfers cut_transfers, size_t limit) {
  const Locks::Claims claims = store.locks().claims();
  const bool was_mounted = store.locks().is_held(Locks::Role::journal);
  size_t freed = 0;
  store.make_room([&](Writer& writer) {
    const std::set<Digest> needed = store.set_aside().needed_blocks();
    const bool nobody_builds = claims.try_claim(Locks::Role::building);
    const bool keeps_received = cut_transfers == CutTransfers::keep_for_a_day ||
                                (cut_transfers == CutTransfers::free && !nobody_builds);
    freed = blocks::sweep(writer, limit, [&](const Digest& hash, blocks::Loose why) {
      const bool is_awaited = why == blocks::Loose::received
                                  ? keeps_received
                                  : why == blocks::Loose::never_used && !nobody_builds;
      return !is_awaited && !needed.contains(hash) && claims.try_claim(hash);
    });
    // A mount that died just now has lost its pins, and its journal may need those blocks.
    if (was_mounted && !store.locks().is_held(Locks::Role::journal))
      throw Error(EAGAIN, "the mount has ended");
  });
  return freed;
}

}  // namespace

BatchSize::BatchSize(const Store& store)
    : size_(std::clamp<uint64_t>(store.read().used_size() / bytes_per_batch_item, min_batch_size,
                                 max_batch_size)) {}

void BatchSize::fit(const std::function<void()>& work) {
  for (; size_ > 1; size_ /= 2) {
    if (while_there_is_room(work)) return;
  }
  work();
}

uint64_t sweep(Store& store, CutTransfers cut_transfers, const Progress& progress) {
  BatchSize batch_size(store);
  uint64_t total = 0;
  while (store.read().row_count(Table::loose_blocks) > 0) {
    size_t freed = 0;
    try {
      batch_size.fit([&] { freed = sweep_batch(store, cut_transfers, batch_size.get()); });
    } catch (const Error& error) {
      if (error.code() != EAGAIN) throw;
      continue;
    }
    if (freed == 0) break;
    progress("freeing blocks", total += freed, 0);
  }
  if (total > 0) release_freed_pages(store);
  return total;
}

void release_freed_pages(Store& store) {
  while_there_is_room([&] {
    Writer writer = store.write_without_catching_up();
    writer.edit_ledger();
    writer.commit();
  });
}

}  // namespace trlmdb
