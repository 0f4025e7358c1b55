#pragma once

#include <functional>
#include <optional>

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// The arrival log: every operation, in the order this node got it. The indexes derive from it.
namespace trlmdb {

// Who delivered an operation: one connection or one mount, so that it is not told again.
enum class Origin : uint64_t { anonymous = 0 };

struct Arrival {
  Position position;
  Position transaction;  // The position of its transaction's first operation.
  Origin origin = Origin::anonymous;
  std::string_view encoded_operation;  // Lives as long as a Row.

  Operation operation() const;
  OperationId id() const;
  Instant time() const;  // When it took effect on this node: its stamp's time, unless it came late.
};

// A position, with proof of which log it was in. Only the store that made it can judge it.
struct Bookmark {
  Position position;
  uint64_t chain = 0;
  uint64_t checkpoint_chain = 0;  // Pruning may take the row at `position`, but never a checkpoint.

  void encode(Encoder& out) const { out.varint(position.number).u64(chain).u64(checkpoint_chain); }
  static Bookmark decode(Decoder& in) { return {Position{in.varint()}, in.u64(), in.u64()}; }

  bool operator==(const Bookmark&) const = default;
};

namespace arrivals {

// Starts a new transaction if `transaction` is empty. `now` is kept if it is well after the stamp.
Position append(Transaction& txn, const Operation& op, Origin origin, std::optional<Position> transaction,
                Instant now = {});
void erase(Transaction& txn, Position position);

// For repair. The row stands as a transaction of its own, and no bookmark fits it.
void rewrite(Transaction& txn, Position position, const Operation& op);

std::optional<Arrival> find(const Transaction& txn, Position position);
Operation operation_at(const Transaction& txn, Position position);  // Throws EBADMSG if it is gone.
Arrival decode(const Row& row);

// Visits in order until `visit` returns false. Returns the position up to which all were accepted.
Position scan(const Transaction& txn, Position after, const std::function<bool(const Arrival&)>& visit);

Bookmark bookmark(const Transaction& txn, Position position);

// The latest position that the bookmark's holder has provably reached in this log. It is zero for a
// bookmark from a log that has since been lost or has taken another course.
Position resume_from(const Transaction& txn, const Bookmark& bookmark);

// What is remembered of a peer between connections.
struct PeerMarks {
  Bookmark received;      // How far this store has got in the peer's log,
  Position acknowledged;  // and the peer in this one, for status alone.

  bool operator==(const PeerMarks&) const = default;
};
PeerMarks peer_marks(const Transaction& txn, std::string_view peer);
void set_peer_marks(Transaction& txn, std::string_view peer, const PeerMarks& marks);

}  // namespace arrivals
}  // namespace trlmdb
