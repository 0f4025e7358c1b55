#include "engine/model/append_tips.hpp"

#include <algorithm>

#include "engine/base/hash.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_append_tips = 16384;

}  // namespace

Identity::Author AppendTips::author_for(Identity::Author usual, const Identity& base, Instant now) const {
  const std::lock_guard lock(mutex_);
  const auto tip = tips_.find(usual);
  if (tip != tips_.end() && base.ends_a_stream_with(tip->second)) return tip->second.author;
  return Identity::kin_of(usual, static_cast<uint32_t>(checksum(view(big_endian(now.ticks)))));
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
