#include "replication/bucket/sync/cache.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/content/blocks.hpp"
#include "engine/content/cache_queue.hpp"
#include "engine/content/chunks.hpp"
#include "engine/upkeep/sweep.hpp"
#include "replication/bucket/sync/block_download.hpp"
#include "replication/bucket/sync/catalog.hpp"
#include "replication/bucket/sync/pins.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t places_in_a_commit = 512;
constexpr uint64_t max_dropped_in_a_commit = uint64_t{16} << 20;
constexpr uint64_t least_shed = uint64_t{32} << 20;
constexpr size_t max_remembered_uses = 1'000'000;

uint64_t start_of(const Digest& hash) {
  return Decoder(view(hash)).u64();
}

bool may_drop_in(const catalog::Standing& now) {
  return now.leased >= catalog::Standing::Leased::yes;
}

}  // namespace

struct Cache::Verdicts {
  Epoch epoch{};
  std::vector<cache_queue::Place> stale{};
  std::vector<cache_queue::Place> spared{};
  std::vector<cache_queue::Place> doomed{};
  std::vector<Location> unverified{};
  bool is_at_end = false;
};

void Cache::set_limit(std::optional<uint64_t> bytes) const {
  const auto before = cache_queue::limit(context_.store.read());
  if (before == bytes) return;
  context_.commit([&](Writer& writer) {
    cache_queue::set_limit(writer, bytes);
    if (!before) cache_queue::push_all(writer);
  });
}

void Cache::note_damage(const Faults& faults) {
  const std::lock_guard lock(mutex_);
  if (!faults.empty()) damage_ = faults.begin()->second;
}

std::optional<std::string> Cache::take_damage() {
  const std::lock_guard lock(mutex_);
  return std::exchange(damage_, {});
}

bool Cache::bring(const std::vector<Digest>& chunks, const Patience& patience) {
  const auto lacking = [&] { return chunks::absent_of(context_.store.read(), chunks); };
  Faults faults;
  std::optional<Error> failure;
  try {
    const auto fetch = [&] { fetch_chunks(context_.store, context_.vault.with(patience), chunks, faults); };
    while (!while_there_is_room(fetch)) {
      if (!trim(Trim::for_a_full_store))
        throw Error(ENOSPC, "the store has no room for what is fetched from the bucket");
    }
  } catch (const Error& error) {
    if (error.code() != EHOSTDOWN && error.code() != EACCES) throw;
    failure.emplace(EHOSTDOWN, error.what());
  }
  note_damage(faults);
  // Those that have come may have gone again already.
  const auto has_no_location = [&](const Digest& hash) {
    return !catalog::find_block(context_.store.read(), hash);
  };
  if (!failure && faults.empty() && std::ranges::none_of(lacking(), has_no_location)) return true;
  context_.ask_peers(lacking(), patience.cancelled);
  if (lacking().empty()) return !failure;
  throw failure.value_or(Error(EBADMSG, faults.empty()
                                            ? "the bucket has lost it, and no node has uploaded it again"
                                            : faults.begin()->second));
}

// What nobody is waiting for must leave room for reading and writing.
void Cache::require_spare_room(uint64_t size) {
  const auto is_spare = [&] {
    const Space::Usage room = context_.store.space().usage();
    return room.available >= size + std::min(room.total / 8, least_shed);
  };
  while (!is_spare()) {
    if (!trim(Trim::for_a_full_store))
      throw Error(ENOSPC, "the store has no room for it. See `trlmdb unpin` and cache_size");
  }
}

void Cache::bring_file(const Path& path, const BlockRef& root) {
  const Locks::Pin pin = context_.store.locks().pin(root.hash);
  if (!context_.store.read().find_block(root.hash)) return;
  try {
    for (chunks::Range range{0, usual_object_size}; range.offset < root.size; range.offset += range.size) {
      const std::vector<Digest> absent = [&] {
        const Transaction txn = context_.store.read();
        return chunks::absent_of(txn, chunks::within(txn, root, range));
      }();
      if (absent.empty()) continue;
      require_spare_room(std::min(range.size, root.size - range.offset));
      bring(absent, context_.vault.patience());
    }
  } catch (const Error& error) {
    throw Error(error.code(), fmt::format("cannot fetch {}: {}", printable(path.text()), error.what()));
  }
}

void Cache::note_use(const std::vector<Digest>& chunks) {
  const std::lock_guard lock(mutex_);
  if (used_.size() > max_remembered_uses) used_.clear();
  for (const Digest& chunk : chunks) used_.insert(start_of(chunk));
}

bool Cache::was_used(const Digest& chunk) {
  const std::lock_guard lock(mutex_);
  return used_.erase(start_of(chunk)) > 0;
}

void Cache::update_kept() {
  Kept kept{{context_.store.read().ledger().last_position, pins::list(context_.store.read())}};
  if (kept_ && kept_->as_of == kept.as_of) return;
  std::vector<std::pair<uint64_t, uint64_t>> sizes;
  pins::for_each_kept_root(context_.store, [&](const Path&, const BlockRef& root) {
    const Transaction txn = context_.store.read();
    is_sound([&] {
      chunks::for_each(txn, root, {}, [&](const BlockRef& chunk, uint64_t) {
        sizes.emplace_back(start_of(chunk.hash), txn.find_block(chunk.hash).value_or("").size());
        return true;
      });
    });
  });
  std::ranges::sort(sizes);
  for (const auto& [chunk, size] : sizes) {
    if (!kept.chunks.empty() && kept.chunks.back() == chunk) continue;
    kept.chunks.push_back(chunk);
    kept.size += size;
  }
  kept_ = std::move(kept);
}

// What is not in the bucket yet keeps its place.
Cache::Verdicts Cache::judge(uint64_t& from, uint64_t excess) {
  const Transaction txn = context_.store.read();
  Verdicts verdicts{catalog::standing(txn).epoch};
  const std::vector<cache_queue::Place> places = cache_queue::from(txn, from, places_in_a_commit);
  verdicts.is_at_end = places.empty();
  uint64_t size = 0;
  for (auto place = places.begin(); place != places.end() && size < std::min(excess, max_dropped_in_a_commit);
       ++place) {
    from = place->number + 1;
    const auto stored = txn.find_block(place->hash);
    const auto known = catalog::find_block(txn, place->hash);
    if (!stored || BlockView::is_absent(*stored)) {
      verdicts.stale.push_back(*place);
    } else if (!known || known->used_in != verdicts.epoch) {
      continue;
    } else if (std::ranges::binary_search(kept_.value().chunks, start_of(place->hash)) ||
               was_used(place->hash)) {
      verdicts.spared.push_back(*place);
    } else {
      verdicts.doomed.push_back(*place);
      if (!known->is_verified) verdicts.unverified.push_back(*known);
      size += stored->size();
    }
  }
  return verdicts;
}

void Cache::verify(Verdicts& verdicts) {
  Faults faults;
  const std::map<Digest, std::string> sound = context_.vault.read_blocks(verdicts.unverified, faults);
  std::erase_if(verdicts.unverified,
                [&](const Location& location) { return !sound.contains(location.hash); });
  note_damage(faults);
}

// Returns how many it has dropped.
uint64_t Cache::carry_out(const Verdicts& verdicts) const {
  uint64_t dropped = 0;
  if (verdicts.stale.empty() && verdicts.spared.empty() && verdicts.doomed.empty()) return dropped;
  const Locks::Claims claims = context_.store.locks().claims();
  context_.commit([&](Writer& writer) {
    dropped = 0;
    for (const Location& location : verdicts.unverified) catalog::note_verified(writer, location);
    for (const cache_queue::Place& place : verdicts.stale) {
      if (!writer.find_block(place.hash) || chunks::is_absent(writer, place.hash))
        cache_queue::erase(writer, place);
    }
    for (const cache_queue::Place& place : verdicts.spared) {
      if (cache_queue::erase(writer, place)) cache_queue::push(writer, place.hash);
    }
    const catalog::Standing now = catalog::standing(writer);
    if (!may_drop_in(now) || !cache_queue::limit(writer) || pins::list(writer) != kept_.value().as_of.second)
      return;
    for (const cache_queue::Place& place : verdicts.doomed) {
      const auto known = catalog::find_block(writer, place.hash);
      if (!known || !known->is_verified || known->used_in != now.epoch || !writer.find_block(place.hash) ||
          !claims.try_claim(place.hash))
        continue;
      cache_queue::erase(writer, place);
      blocks::make_absent(writer, place.hash);
      // If its bytes come back from elsewhere, that may be because the bucket has lost them.
      catalog::forget_verification(writer, place.hash);
      dropped++;
    }
  });
  return dropped;
}

bool Cache::trim(Trim how) {
  const auto stored = [&] { return context_.store.read().ledger().stored_chunk_bytes; };
  const auto limit = cache_queue::limit(context_.store.read());
  if (!limit || !may_drop_in(catalog::standing(context_.store.read())) ||
      (how == Trim::to_the_limit && stored() <= *limit))
    return false;
  const std::lock_guard lock(trimming_);
  update_kept();
  // What is kept may be more than the limit, and reading still needs room.
  const uint64_t room = std::max(*limit, kept_.value().size + *limit / 4);
  if (how == Trim::to_the_limit && stored() <= room) return false;
  uint64_t target = room - std::min(*limit / 16, max_dropped_in_a_commit);
  if (how == Trim::for_a_full_store)
    target = std::min(target, stored() - std::min(stored(), std::max(least_shed, stored() / 4)));
  uint64_t dropped = 0;
  uint64_t from = 0;
  // Twice through the queue: the first time may only find that all were used.
  for (uint64_t left = 2 * context_.store.read().row_count(Table::cache); left > 0 && stored() > target;) {
    Verdicts verdicts = judge(from, stored() - std::min(stored(), target) + 1);
    if (verdicts.is_at_end) break;
    verify(verdicts);
    dropped += carry_out(verdicts);
    left -= std::min<uint64_t>(left, verdicts.spared.size());
  }
  if (dropped > 0 && how == Trim::for_a_full_store) release_freed_pages(context_.store);
  return dropped > 0;
}

}  // namespace trlmdb::replication::bucket
