#include "fs/listing.hpp"

namespace trlmdb::fs {
namespace {

constexpr size_t max_remembered = 8192;  // Far more than one reply holds.
constexpr uint64_t dot_entries = 2;

}  // namespace

void Listing::read(uint64_t offset, uint64_t own_inode, uint64_t parent_inode, const Source& source,
                   const Emit& emit) {
  if (offset < 1 && !emit({".", S_IFDIR, own_inode}, 1)) return;
  if (offset < 2 && !emit({"..", S_IFDIR, parent_inode}, 2)) return;
  const uint64_t wanted = std::max(offset, dot_entries) - dot_entries;
  // A seekdir() to a number that is forgotten has to count from the start.
  if (wanted < first_count_) *this = Listing();
  positions_.resize(std::min<uint64_t>(positions_.size(), wanted - first_count_ + 1));

  source(ListPosition(positions_.back()), [&](const ListEntry& entry, ListPosition after) {
    const uint64_t count = first_count_ + positions_.size();
    if (count > wanted && !emit(entry, count + dot_entries)) return false;
    positions_.push_back(std::move(after));
    if (positions_.size() > max_remembered) {
      positions_.pop_front();
      first_count_++;
    }
    return true;
  });
}

}  // namespace trlmdb::fs
