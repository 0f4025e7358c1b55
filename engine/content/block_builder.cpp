#include "engine/content/block_builder.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <future>
#include <thread>
#include <utility>

namespace trlmdb {
namespace {

// Readers do not depend on these. Changing them only costs deduplication against older versions.
constexpr size_t min_chunk_size = size_t{8} << 10;
constexpr uint64_t cut_below = uint64_t{1} << (64 - 15);  // One position in 32 KiB.
constexpr size_t min_list_length = 4;
constexpr uint8_t list_end_below = 21;  // One reference in twelve, by its hash's first byte.

constexpr uint8_t max_misses = 12;
constexpr size_t max_queued_size = size_t{4} << 20;
constexpr size_t chunks_in_a_group = 64;  // Enough of different lengths to keep eight lanes of hashing full.
constexpr size_t bytes_for_a_thread = size_t{1} << 20;

// A gear hash: each byte shifts it left, so it depends on the last 64 bytes alone.
constexpr std::array<uint64_t, 256> gears = [] {
  std::array<uint64_t, 256> table{};
  uint64_t state = 0x7472'6c6d'6462;
  for (uint64_t& gear : table) {
    for (int half = 0; half < 2; half++) {
      state = state * 6364136223846793005U + 1442695040888963407U;
      gear = gear << 32 | state >> 32;
    }
  }
  return table;
}();

bool all_zero(std::string_view bytes) {
  return bytes[0] == 0 && bytes.starts_with(bytes.substr(1));
}

void for_each_in_parallel(size_t count, size_t wanted_threads, const std::function<void(size_t)>& work) {
  static const size_t processors = std::thread::hardware_concurrency();
  std::atomic<size_t> next = 0;
  const auto take_turns = [&] {
    for (size_t index = next++; index < count; index = next++) work(index);
  };
  std::vector<std::future<void>> helpers;
  while (helpers.size() + 1 < std::min(wanted_threads, processors)) helpers.push_back(std::async(take_turns));
  take_turns();
  for (std::future<void>& helper : helpers) helper.get();
}

}  // namespace

// How many of `bytes` complete the current chunk, or 0 if all of them do not.
size_t BlockBuilder::find_cut(std::string_view bytes) {
  const size_t room = max_chunk_size - uncut_.size();
  const size_t end = std::min(bytes.size(), room);
  uint64_t hash = rolling_hash_;
#pragma GCC unroll 8
  for (size_t at = min_chunk_size - std::min(min_chunk_size, uncut_.size()); at < end; at++) {
    hash = 2 * hash + gears[static_cast<uint8_t>(bytes[at])];
    if (hash < cut_below) return at + 1;
  }
  rolling_hash_ = hash;
  return end == room ? end : 0;
}

void BlockBuilder::add_bytes(std::string_view bytes) {
  size_ += bytes.size();
  while (const size_t count = find_cut(bytes)) {
    cut(std::move(uncut_.append(bytes.substr(0, count))), false);
    bytes.remove_prefix(count);
  }
  uncut_ += bytes;
}

void BlockBuilder::add_zeros(uint64_t count) {
  if (count == 0) return;
  if (!uncut_.empty()) {
    if (count < min_chunk_size) return add_bytes(std::string(count, '\0'));
    cut(std::move(uncut_), false);
  }
  size_ += count;
  add_subtree(BlockRef::hole(count));
}

void BlockBuilder::cut(std::string chunk, bool unfinished) {
  queued_size_ += chunk.size();
  queued_.push_back({std::move(chunk), unfinished});
  uncut_.clear();
  rolling_hash_ = 0;
  if (queued_size_ >= max_queued_size) encode_queued();
}

void BlockBuilder::encode_queued() {
  if (queued_.empty()) return;
  std::vector<Block> blocks(queued_.size());
  const size_t groups = (blocks.size() + chunks_in_a_group - 1) / chunks_in_a_group;
  for_each_in_parallel(groups, std::exchange(queued_size_, 0) / bytes_for_a_thread, [&](size_t group) {
    std::vector<size_t> indexes;
    std::vector<std::string_view> chunks;
    for (size_t index = group; index < blocks.size(); index += groups) {
      const std::string_view bytes = queued_[index].bytes;
      if (all_zero(bytes)) {
        blocks[index] = {BlockRef::hole(bytes.size()), {}};
        continue;
      }
      indexes.push_back(index);
      chunks.push_back(bytes);
    }
    const std::vector<Digest> hashes = hash_chunks(chunks);
    for (size_t at = 0; at < chunks.size(); at++)
      blocks[indexes[at]] = Block::chunk(chunks[at], queued_[indexes[at]].unfinished, hashes[at]);
  });
  queued_.clear();
  for (Block& block : blocks) {
    const BlockRef ref = block.ref;
    if (!ref.is_hole()) sink_(std::move(block));
    add_ref(ref);
  }
}

void BlockBuilder::add_subtree(const BlockRef& ref) {
  encode_queued();
  add_ref(ref);
}

bool BlockBuilder::try_reuse(const BlockRef& subtree) {
  if (subtree.unfinished) return false;
  const bool is_forced = ++misses_.at(subtree.level) > max_misses;
  if (!uncut_.empty()) {
    if (!is_forced) return false;
    cut(std::move(uncut_), false);
  }
  encode_queued();
  for (size_t level = 0; level < std::min<size_t>(subtree.level, open_lists_.size()); level++) {
    if (open_lists_[level].empty()) continue;
    if (!is_forced) return false;
    close_list(level, false);
  }
  misses_.at(subtree.level) = 0;
  size_ += subtree.size;
  add_ref(subtree);
  return true;
}

void BlockBuilder::force_reuse(const BlockRef& chunk) {
  if (!uncut_.empty()) cut(std::move(uncut_), false);
  size_ += chunk.size;
  BlockRef finished = chunk;
  finished.unfinished = false;
  add_subtree(finished);
}

void BlockBuilder::offer_tail_piece(const BlockRef& piece) {
  tail_pieces_.push_back({size_, piece});
}

void BlockBuilder::add_ref(const BlockRef& ref) {
  if (open_lists_.size() <= ref.level) open_lists_.resize(ref.level + 1U);
  std::vector<BlockRef>& list = open_lists_[ref.level];
  if (ref.is_hole() && !list.empty() && list.back().is_hole()) {
    list.back().size += ref.size;
    return;
  }
  list.push_back(ref);
  const bool ends_list =
      !ref.is_hole() && !ref.unfinished && static_cast<uint8_t>(ref.hash[0]) < list_end_below;
  if ((ends_list && list.size() >= min_list_length) || list.size() == max_list_length) {
    close_list(ref.level, false);
  }
}

void BlockBuilder::close_list(size_t level, bool unfinished) {
  Block block = Block::list(open_lists_[level], unfinished);
  open_lists_[level].clear();
  const BlockRef ref = block.ref;
  sink_(std::move(block));
  add_ref(ref);
}

// An old piece stays only while it is larger than all that follows it. Pieces thus merge like the
// digits of a binary counter, and the tail has logarithmically many.
void BlockBuilder::finish_tail() {
  std::string_view rest = uncut_;
  for (const Piece& piece : tail_pieces_) {
    if (piece.start != size_ - rest.size() || 2 * piece.ref.size <= rest.size()) continue;
    add_subtree(piece.ref);
    rest.remove_prefix(piece.ref.size);
  }
  if (!rest.empty()) cut(std::string(rest), true);
  encode_queued();
}

std::string BlockBuilder::take_tail() {
  if (uncut_.size() == size_) return {};
  tail_pieces_.clear();
  size_ -= uncut_.size();
  return std::exchange(uncut_, {});
}

BlockRef BlockBuilder::finish() {
  finish_tail();
  for (size_t level = 0;; level++) {
    const std::vector<BlockRef>& list = open_lists_.at(level);
    if (level + 1 == open_lists_.size() && list.size() == 1) return list.front();
    if (!list.empty()) close_list(level, true);
  }
}

}  // namespace trlmdb
