// How a receiver subscribes, and how it gets going again after what it asked for could not be had.
#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/upkeep/sweep.hpp"
#include "replication/protocol/receiver.hpp"

namespace trlmdb::replication {

void Receiver::subscribe() {
  if (!partner_.gives) return;
  const bool has_restarts = partner_.protocol > 1;
  // Protocol 1 does not say where it resumes, so the spool might not fit.
  if (!has_restarts) spool_.clear();
  if (has_restarts && marks_.received.position == Position{}) marks_.backlog.is_growing = true;
  // Whatever was passed over gets another chance with the next walk through history.
  if (marks_.passed_over > 0 && marks_.backlog.size == 0 && !spool_.end()) {
    marks_.backlog.size = std::exchange(marks_.passed_over, 0);
  }
  const Place place = spool_.end().value_or(Place{marks_.received, false, {}, marks_.backlog});
  stream_.offered_until = place.bookmark.position;
  spool_.for_each_answer(
      [&](std::string_view answer) { stream_.spooled_count += need_blocks(answer, stream_.spooled_roots); });
  Encoder subscription;
  place.encode(subscription, partner_.protocol);
  append_message(out_, {kind::subscribe, subscription.bytes()});
  starts_awaited_ += has_restarts ? 1 : 0;
  state_ = has_restarts ? State::starting : State::running;
}

// Until the last subscription is answered, what comes belongs to an earlier one.
void Receiver::on_start(Position position) {
  Decoder::require(starts_awaited_ > 0, "a start was not asked for");
  if (--starts_awaited_ > 0 || state_ != State::starting) return;
  state_ = State::running;
  if (position == std::exchange(stream_.offered_until, position) || !spool_.end()) return;
  spool_.clear();
  start_again();
}

void Receiver::on_halt(const Halt& halt) {
  if (state_ == State::running) halt_ = halt;
}

void Receiver::forget_stream() {
  node_.claimed_units.release_all(this);
  if (node_.lead.holder == this) node_.lead = {};
  fetcher_.abandon();
  stream_ = {};
  halt_.reset();
  building_ = File();
}

void Receiver::start_again() {
  if (partner_.protocol == 1)
    throw Error(EAGAIN, trouble().empty() ? "a block was pruned during the transfer" : trouble());
  forget_stream();
  subscribe();
}

// If what is in the way has been replaced or removed since, the present can come without it.
void Receiver::go_around() {
  spool_.clear();
  marks_.backlog.is_growing = marks_.backlog.is_detour = true;
  start_again();
}

void Receiver::stall(std::string trouble) {
  setbacks_.note(std::move(trouble), stream_.received_size);
  forget_stream();
  spool_.clear();
  state_ = State::stalled;
}

void Receiver::recover_from(const Halt& halt) {
  const BlockFetcher::Transfer* const transfer = halt.block ? fetcher_.transfer_of(*halt.block) : nullptr;
  const std::optional<Stamp> version = transfer != nullptr ? transfer->stamp : halt.version;
  save_progress();
  // A version that is offered again was not pruned: its block is lost.
  if (halt.cause == Halt::Cause::pruned && (!version || std::exchange(last_vanished_, version) != version)) {
    if (version && !are_here(stream_.spooled_roots)) spool_.clear();
    return start_again();
  }
  if (!version) return stall("the peer's log is damaged. Run `trlmdb check --repair` there");
  halt.cause == Halt::Cause::out_of_reach ? setbacks_.refuse_as_out_of_reach(*version)
                                          : setbacks_.refuse_as_damaged(*version);
  go_around();
}

// Gives up while half the room is left, if the rest clearly will not fit, so that local writes go on.
void Receiver::require_room_for_transfer() {
  const BlockFetcher::Transfer* const transfer = fetcher_.current_transfer();
  if (transfer == nullptr || transfer->fetched == 0) return;
  const auto room = static_cast<double>(node_.store.space().usage().available);
  const auto stored = static_cast<double>(transfer->fetched_as_stored);
  const double to_come =
      static_cast<double>(transfer->missing) * stored / static_cast<double>(transfer->fetched);
  if (stored > room && to_come > 1.25 * room)
    throw Error(ENOSPC, "the store is nearly full. Make room, or prune its history");
}

// What has come of a file that does not fit is freed. Own writes still go out.
void Receiver::recover_from_full_store(const Error& error) {
  std::optional<BlockFetcher::Transfer> culprit;
  if (const BlockFetcher::Transfer* const transfer = fetcher_.current_transfer()) culprit = *transfer;
  const bool had_blocks = static_cast<bool>(building_);
  const uint64_t wasted = stream_.received_size;
  stall({});
  if (had_blocks) while_there_is_room([&] { sweep(node_.store, CutTransfers::free); });
  const uint64_t room = node_.store.space().usage().available;
  if (!culprit || culprit->size < room)
    return setbacks_.note(
        fmt::format("what comes next must show all at once{}, and does not fit in the {} left: {}",
                    culprit ? ", with " + printable(culprit->path.text()) : "", format_size(room),
                    error.what()),
        wasted);
  setbacks_.refuse_for_room(culprit->stamp, culprit->size);
  if (partner_.protocol > 1) return go_around();
  setbacks_.note(
      "cannot take " + setbacks_.refusal_of({.stamp = culprit->stamp, .path = culprit->path}).value(), 0);
}

void Receiver::try_again_if_due() {
  const bool is_idle = state_ == State::running && stream_.offers.empty() && stream_.batches.empty() &&
                       !spool_.end() && marks_.backlog.empty();
  if ((state_ == State::stalled || (is_idle && marks_.passed_over > 0)) && setbacks_.is_time_to_try_again()) {
    state_ == State::stalled ? go_around() : start_again();
  }
}

void Receiver::audit() {
  is_auditing_ = true;
  marks_.received = {};
  marks_.backlog = {};
  reached_.reset();
  spool_.clear();
  start_again();
}

}  // namespace trlmdb::replication
