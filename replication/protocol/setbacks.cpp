#include "replication/protocol/setbacks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

constexpr Uptime least_pause = std::chrono::seconds(1);
constexpr Uptime longest_pause = std::chrono::seconds(30);
constexpr uint64_t bytes_wasted_per_ms = 32;  // In the long run,
constexpr uint64_t bytes_wasted_per_ms_in_a_hurry = 4096;
constexpr uint64_t noticeable_room = uint64_t{256} << 10;
constexpr size_t max_refusals = 4096;

}  // namespace

void Setbacks::refuse_as_damaged(const Stamp& version) {
  if (leftovers_.refusals.size() >= max_refusals)
    throw Error(EBADMSG, "too much of the peer's content is damaged");
  leftovers_.refusals[version] = {
      "the peer's copy is damaged. Run `trlmdb check --repair` there; if no node has a sound copy, replace "
      "or "
      "remove the file there and prune it"};
}

void Setbacks::refuse_for_room(const Stamp& version, uint64_t size) {
  if (leftovers_.refusals.size() >= max_refusals) throw Error(ENOSPC, "the store is full");
  Space& space = node_.store.space();
  const uint64_t room = space.usage().available;
  leftovers_.refusals[version] = {
      fmt::format(
          "its {} do not fit in the {} left {}. Make room here, or remove the file on the peer and prune it",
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
  earliest_ = node_.clock() + least_pause + Uptime(wasted / bytes_wasted_per_ms_in_a_hurry);
  latest_ = node_.clock() + leftovers_.pause + Uptime(wasted / bytes_wasted_per_ms);
  room_then_ = node_.store.space().usage().available;
}

bool Setbacks::is_time_to_try_again() {
  if (earliest_ && node_.clock() < *earliest_) return false;
  const uint64_t room = node_.store.space().usage().available;
  if (earliest_ && !is_hurried_ && node_.clock() < latest_ && room < room_then_ + noticeable_room) {
    earliest_ = node_.clock() + least_pause;
    return false;
  }
  std::erase_if(leftovers_.refusals,
                [&](const auto& refusal) { return room >= refusal.second.room_to_try_again.value_or(0); });
  earliest_.reset();
  is_hurried_ = false;
  return true;
}

void Setbacks::clear() {
  trouble_.clear();
  earliest_.reset();
  leftovers_.pause = {};
}

}  // namespace trlmdb::replication
