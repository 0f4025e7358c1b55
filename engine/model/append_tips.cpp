#include "engine/model/append_tips.hpp"

#include <algorithm>

#include "engine/base/hash.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_append_tips = 16384;

}  // namespace

Identity::Author AppendTips::author_for(Identity::Author usual, const Identity& base) const {
  const std::lock_guard lock(mutex_);
  const auto found = tips_.find(usual);
  if (found == tips_.end()) return usual;
  const Identity::Edit& tip = found->second;
  if (base.ends_a_stream_with(tip)) return tip.author;
  return Identity::Author{checksum(view(big_endian(tip.time.ticks)), static_cast<uint64_t>(tip.author))};
}

void AppendTips::note(Identity::Author usual, const Identity::Edit& append) {
  const std::lock_guard lock(mutex_);
  if (tips_.size() == max_append_tips) {
    // The older half goes.
    std::vector<Instant> times;
    times.reserve(tips_.size());
    for (const auto& [author, tip] : tips_) times.push_back(tip.time);
    const auto middle = times.begin() + max_append_tips / 2;
    std::ranges::nth_element(times, middle);
    std::erase_if(tips_, [&](const auto& entry) { return entry.second.time <= *middle; });
  }
  tips_[usual] = append;
}

}  // namespace trlmdb
