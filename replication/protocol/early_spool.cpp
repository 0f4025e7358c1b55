#include "replication/protocol/early_spool.hpp"

#include "engine/content/cache_queue.hpp"

namespace trlmdb::replication {
namespace {

constexpr uint64_t max_early_bytes = uint64_t{1} << 30;
constexpr size_t max_early_count = 65536;
constexpr uint64_t early_bytes_between_looks = uint64_t{8} << 20;
constexpr Uptime early_lifetime = std::chrono::seconds(10);

}  // namespace

// The store must have room for them too, once they are saved.
void EarlySpool::look_for_room() {
  size_at_last_look_ = size_;
  const bool is_roomy =
      !cache_queue::limit(node_.store.read()) && node_.store.space().usage().available >= 2 * max_early_bytes;
  has_room_ = is_roomy && size_ < max_early_bytes && extents_.size() < max_early_count;
  if (!is_roomy) drop();
}

void EarlySpool::add(const Digest& hash, std::string_view encoded) {
  Decoder::require(BlockView::chunk_size(encoded) > 0 && encoded.size() <= 2 * max_chunk_size,
                   "an early block is no chunk");
  if (!has_room_ || extents_.contains(hash)) return;
  try {
    if (!file_) file_ = File::unnamed(node_.store.side_files().path("early"));
    file_.write_at(size_, encoded);
  } catch (const Error&) {
    has_room_ = false;
    return drop();
  }
  extents_.emplace(hash, Extent{size_, encoded.size()});
  size_ += encoded.size();
  used_at_ = node_.clock();
  if (size_ - size_at_last_look_ >= early_bytes_between_looks || extents_.size() >= max_early_count)
    look_for_room();
}

std::optional<std::string> EarlySpool::take(const Digest& hash) {
  const auto extent = extents_.extract(hash);
  if (!extent) return std::nullopt;
  std::string encoded = file_.read_at(extent.mapped().offset, extent.mapped().size);
  used_at_ = node_.clock();
  if (extents_.empty()) drop();
  return encoded;
}

void EarlySpool::drop_if_unused() {
  if (!file_ || node_.clock() - used_at_ < early_lifetime) return;
  drop();
  look_for_room();
}

void EarlySpool::drop() {
  file_ = File();
  extents_.clear();
  size_ = size_at_last_look_ = 0;
}

}  // namespace trlmdb::replication
