#include "engine/store/back_pressure.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_pending_cost = size_t{48} << 20;
constexpr size_t max_pending_bulk = size_t{32} << 20;
constexpr size_t smallest_commit = 8;

}  // namespace

bool BackPressure::is_congested(const Overlay& overlay, const JournalAppender& journal, Space& space,
                                Load load) {
  if (overlay.size() == 0) return false;
  if (journal.is_due_for_draining() ||
      (overlay.size() >= smallest_commit && space.is_too_many(overlay.size()))) {
    must_drain_ = true;
  }
  return must_drain_ || overlay.cost() > (load == Load::bulk ? max_pending_bulk : max_pending_cost);
}

void BackPressure::await_relief(Committer& committer) {
  Ticket ticket = committer.submitted();
  // If memory is all that is short, one commit is relief enough, and the writer overlaps with the next.
  if (!must_drain_.exchange(false) && ticket.batch > committer.committed().batch) {
    ticket = {0, committer.committed().batch + 1};
  }
  committer.await(ticket);
}

}  // namespace trlmdb
