#include "replication/protocol/setbacks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

constexpr Uptime least_pause = std::chrono::seconds(1);
constexpr Uptime longest_pause = std::chrono::seconds(30);
constexpr std::array<uint64_t, 3> bytes_wasted_per_ms{32, 256, 4096};  // In the long run, for each haste.
constexpr uint64_t noticeable_room = uint64_t{256} << 10;
constexpr size_t max_refusals = 4096;

}  // namespace

void Setbacks::refuse_as_damaged(const Stamp& version) {
  if (leftovers_.refusals.size() >= max_refusals)
    throw Error(EBADMSG, "too much of the peer's content is damaged");
  leftovers_.refusals[version] = {
      "the peer's copy is damaged. Run `trlmdb check --repair` there; if no node has a sound copy, replace "
      "or remove the file there, resolve any conflict in it, and prune it"};
}

void Setbacks::refuse_as_out_of_reach(const Stamp& version) {
  if (leftovers_.refusals.size() >= max_refusals) throw Error(EHOSTDOWN, "the peer cannot reach its bucket");
  leftovers_.refusals[version] = {
      "the peer has it only in a bucket, and cannot fetch it now. See `trlmdb status` there"};
}

void Setbacks::refuse_for_room(const Stamp& version, uint64_t size) {
  if (leftovers_.refusals.size() >= max_refusals) throw Error(ENOSPC, "the store is full");
  Space& space = node_.store.space();
  const uint64_t room = space.usage().available;
  leftovers_.refusals[version] = {
      fmt::format("its {} do not fit in the {} left {}. Make room here, or remove the file on the peer, "
                  "resolve any conflict in it, and prune it",
                  format_size(size), format_size(room), space.max_size() ? "under max_size" : "on the disk"),
      room + std::max(size / 16, noticeable_room)};
}

std::optional<std::string> Setbacks::refusal_of(const OperationId& version) const {
  const auto found = leftovers_.refusals.find(version.stamp);
  if (found == leftovers_.refusals.end()) return std::nullopt;
  return fmt::format("{}: {}", printable(version.path.text()), found->second.reason);
}

void Setbacks::note(std::string trouble, uint64_t wasted) {
  if (!trouble.empty()) trouble_ = std::move(trouble);
  leftovers_.pause = std::clamp(2 * leftovers_.pause, least_pause, longest_pause);
  noted_at_ = node_.clock();
  next_look_ = *noted_at_ + least_pause;
  wasted_ = wasted;
  room_then_ = node_.store.space().usage().available;
}

bool Setbacks::is_time_to_try_again() {
  if (node_.clock() < next_look_) return false;
  next_look_ = node_.clock() + least_pause;
  const uint64_t room = node_.store.space().usage().available;
  if (room >= room_then_ + noticeable_room) hurry(Haste::much);
  const Uptime pause = (haste_ == Haste::none ? leftovers_.pause : least_pause) +
                       Uptime(wasted_ / bytes_wasted_per_ms.at(static_cast<size_t>(haste_)));
  if (noted_at_ && node_.clock() < *noted_at_ + pause) return false;
  std::erase_if(leftovers_.refusals,
                [&](const auto& refusal) { return room >= refusal.second.room_to_try_again.value_or(0); });
  noted_at_.reset();
  haste_ = Haste::none;
  return true;
}

void Setbacks::clear() {
  trouble_.clear();
  noted_at_.reset();
  leftovers_.pause = {};
}

}  // namespace trlmdb::replication
