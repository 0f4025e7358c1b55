#include "engine/content/early_chunks.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_early_chunks = 32768;  // About 1 GiB of content.

}  // namespace

void EarlyChunks::add(const Transaction& writer, const Digest& chunk, const WeakSave& save) {
  const std::lock_guard lock(mutex_);
  for (; !items_.empty() && (items_.size() >= max_early_chunks || items_.front().save.expired()); dropped_++)
    items_.pop_front();
  items_.push_back({chunk, writer.id(), save});
}

EarlyChunks::Cursor EarlyChunks::end() const {
  const std::lock_guard lock(mutex_);
  return Cursor{dropped_ + items_.size()};
}

std::optional<Digest> EarlyChunks::next(const Transaction& txn, Cursor& cursor) const {
  const std::lock_guard lock(mutex_);
  for (uint64_t number = std::max(static_cast<uint64_t>(cursor), dropped_); number < dropped_ + items_.size();
       number++) {
    const Item& item = items_[number - dropped_];
    if (item.commit > txn.id()) break;
    cursor = Cursor{number + 1};
    if (!item.save.expired()) return item.chunk;
  }
  return std::nullopt;
}

}  // namespace trlmdb
