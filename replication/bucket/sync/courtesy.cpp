#include "replication/bucket/sync/courtesy.hpp"

#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr Uptime patience_with_an_author = std::chrono::seconds(8);
constexpr uint64_t longest_turn_ms = 4000;
constexpr uint64_t slowest_bytes_per_ms = 128;

uint64_t bytes_in_bucket(const Transaction& txn, const BlockRef& ref, Epoch epoch) {
  if (ref.is_hole() || catalog::is_whole_in(txn, ref.hash, epoch)) return ref.size;
  uint64_t size = 0;
  if (ref.level == 0) return size;
  // Content goes up from left to right.
  for (const BlockRef& child : txn.load_block(ref).children()) {
    const uint64_t below = bytes_in_bucket(txn, child, epoch);
    size += below;
    if (below < child.size) break;
  }
  return size;
}

}  // namespace

void Courtesy::stop_waiting() {
  const Transaction txn = context_.store.read();
  const std::string own_name = context_.store.node_name(txn);
  for (auto position = arrivals::before(txn, {UINT64_MAX}); position > arrivals::uploaded_until(txn);
       position = arrivals::before(txn, *position)) {
    if (arrivals::operation_at(txn, position.value()).node != own_name) continue;
    taken_over_until_ = std::max(taken_over_until_, *position);
    return;
  }
}

bool Courtesy::should_wait(const Transaction& txn, Position position, const Operation& op) {
  const std::string own_name = context_.store.node_name(txn);
  if (context_.role == Context::Role::mirror || op.node == own_name || position <= taken_over_until_ ||
      !catalog::has_writers_beside(txn, own_name))
    return false;
  const std::pair progress(
      position, op.content.root ? bytes_in_bucket(txn, *op.content.root, catalog::standing(txn).epoch) : 0);
  if (std::exchange(progress_, progress) != progress) {
    log_end_ = txn.ledger().last_position;
    since_ = context_.clock();
    turn_ = Uptime(context_.random() % longest_turn_ms);
  }
  const bool is_authors = catalog::is_writer(txn, op.node);
  const Uptime for_a_pack(
      is_hurried_ ? 0 : std::min<uint64_t>(op.content.size, usual_object_size) / slowest_bytes_per_ms);
  if (context_.clock() - since_ < turn_ + (is_authors ? patience_with_an_author + for_a_pack : Uptime{}))
    return true;
  if (is_authors) absentee_ = op.node;
  taken_over_until_ = log_end_;
  is_hurried_ = false;
  return false;
}

}  // namespace trlmdb::replication::bucket
