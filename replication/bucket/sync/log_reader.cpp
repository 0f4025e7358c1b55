#include "replication/bucket/sync/log_reader.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/upkeep/sweep.hpp"
#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr Uptime pause_after_a_fault = std::chrono::minutes(1);

}  // namespace

std::vector<SegmentId> LogReader::awaited_among(const std::vector<SegmentId>& parents) const {
  const Transaction txn = context_.store.read();
  std::vector<SegmentId> awaited = parents;
  std::erase_if(awaited, [&](const SegmentId& parent) {
    const auto stuck = held_up_.find(parent);
    const bool is_given_up =
        gaps_ == Gaps::pass_over && stuck != held_up_.end() && !stuck->second.fault.empty();
    return is_given_up || catalog::has_segment(txn, parent);
  });
  return awaited;
}

// Returns the parents that it waits for.
std::vector<SegmentId> LogReader::try_segment(const SegmentId& id, Stuck& stuck) {
  std::vector<SegmentId> awaited = awaited_among(stuck.parents.value_or(std::vector<SegmentId>{}));
  if (!awaited.empty() || context_.clock() < stuck.retry_at) return awaited;
  stuck.fault.clear();
  stuck.lacks_room = false;
  Faults faults;
  try {
    attempt_reading(id.name(), faults, [&] {
      const Vault::Opened object = context_.vault.read(id.name());
      const Segment segment = Segment::decode(object.plain, id);
      greatest_generation_ = std::max(greatest_generation_, id.generation);
      awaited = awaited_among(stuck.parents.emplace(segment.parents));
      if (awaited.empty())
        std::ranges::copy(take_in(context_, id, object.size, segment, gaps_), std::back_inserter(left_out_));
    });
  } catch (const Error& error) {
    if (gaps_ == Gaps::pass_over ||
        (error.code() != ENOSPC && error.code() != EDQUOT && error.code() != EEXIST))
      throw;
    stuck.lacks_room = error.code() == ENOSPC;
    // Own writes must go on, so what has come of it is freed.
    while_there_is_room([&] { sweep(context_.store, CutTransfers::free); });
    faults[id.name()] = fmt::format("cannot take in what comes next: {}{}", error.what(),
                                    error.code() == ENOSPC ? ". See cache_size" : "");
  }
  if (!faults.empty()) {
    stuck.fault = faults.begin()->second;
    stuck.retry_at = context_.clock() + pause_after_a_fault;
  }
  return awaited;
}

void LogReader::read(const ListedSegments& listed) {
  const auto is_taken = [&](const SegmentId& id) { return catalog::has_segment(context_.store.read(), id); };
  std::set<SegmentId> due;
  for (const auto& [id, size] : listed) {
    if (!is_taken(id)) due.insert(id);
  }
  // Parents sort first. So a segment is put back, once, behind those of its parents that are new here.
  std::set<SegmentId> met = due;
  while (!due.empty()) {
    const SegmentId id = due.extract(due.begin()).value();
    for (const SegmentId& parent : try_segment(id, held_up_[id])) {
      if (met.insert(parent).second) due.insert({parent, id});
    }
    if (is_taken(id)) held_up_.erase(id);
  }
  std::erase_if(held_up_, [&](const auto& stuck) { return !met.contains(stuck.first); });
}

void LogReader::hurry() {
  for (auto& [id, stuck] : held_up_) stuck.retry_at = {};
}

Faults LogReader::faults() const {
  Faults all;
  for (const auto& [id, stuck] : held_up_) {
    if (!stuck.fault.empty()) all[id.name()] = stuck.fault;
  }
  return all;
}

std::optional<uint64_t> LogReader::first_held_up() const {
  return held_up_.empty() ? std::nullopt : std::optional(held_up_.begin()->first.generation);
}

bool LogReader::is_out_of_room() const {
  return std::ranges::any_of(held_up_, [](const auto& stuck) { return stuck.second.lacks_room; });
}

bool LogReader::lacks_some() const {
  return std::ranges::any_of(held_up_, [](const auto& stuck) { return stuck.second.parents.has_value(); });
}

}  // namespace trlmdb::replication::bucket
