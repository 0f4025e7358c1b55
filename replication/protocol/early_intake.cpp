#include "replication/protocol/early_intake.hpp"

#include "engine/content/blocks.hpp"
#include "engine/content/cache_queue.hpp"

namespace trlmdb::replication {
namespace {

constexpr uint64_t least_room_for_early_chunks = uint64_t{1} << 30;
constexpr size_t early_bytes_per_commit = size_t{8} << 20;
constexpr size_t early_chunks_per_commit = 1024;
constexpr Uptime longest_early_gathering = std::chrono::seconds(1);

}  // namespace

void EarlyIntake::look_for_room() {
  has_room_ = !cache_queue::limit(node_.store.read()) &&
              node_.store.space().usage().available >= least_room_for_early_chunks;
}

void EarlyIntake::add(const Digest& hash, std::string_view encoded) {
  Decoder::require(BlockView::chunk_size(encoded) > 0 && encoded.size() <= 2 * max_chunk_size,
                   "an early block is no chunk");
  if (!has_room_) return;
  if (chunks_.empty()) first_came_at_ = node_.clock();
  chunks_.emplace_back(hash, encoded);
  size_ += encoded.size();
  if (size_ >= early_bytes_per_commit || chunks_.size() >= early_chunks_per_commit) store();
}

void EarlyIntake::store_if_due() {
  if (!chunks_.empty() && node_.clock() - first_came_at_ >= longest_early_gathering) store();
}

void EarlyIntake::store() {
  if (chunks_.empty()) return;
  const auto chunks = std::exchange(chunks_, {});
  size_ = 0;
  std::vector<BlockView> views;
  views.reserve(chunks.size());
  for (const auto& [hash, encoded] : chunks) views.emplace_back(hash, encoded);
  Decoder::require(BlockView::are_genuine(views), "a block does not match its hash");
  look_for_room();
  if (!has_room_) return;
  while_there_is_room([&] {
    Writer writer = node_.store.write();
    writer.require_space_check();
    for (const auto& [hash, encoded] : chunks) blocks::add(writer, hash, encoded, blocks::Loose::received);
    writer.commit();
  });
}

}  // namespace trlmdb::replication
