#pragma once

#include <functional>
#include <memory>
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
  std::string_view encoded_operation;  // Lives as long as a Row, or as long as the next.
  std::shared_ptr<const void> keeps_bytes{};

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

// Pruning leaves holes, and the log up to a point after a hole is no state that the store ever had,
// until it reaches what replaced the pruned operation. From the horizon on, that holds for every hole.
Position horizon(const Transaction& txn);
void raise_horizon(Transaction& txn, Position position);  // Before the hole is made.

// For repair. The row stands as a transaction of its own, and no bookmark fits it.
void rewrite(Transaction& txn, Position position, const Operation& op);

std::optional<Arrival> find(const Transaction& txn, Position position);
Operation operation_at(const Transaction& txn, Position position);  // Throws EBADMSG if it is gone.
Arrival decode(const Row& row);

// The nearest positions that have a row, which may be damaged.
std::optional<Position> after(const Transaction& txn, Position position);
std::optional<Position> before(const Transaction& txn, Position position);

// Compresses the oldest rows that are not yet, if enough of them lie up to `until`. Says whether it did.
bool bundle_oldest(Transaction& txn, Position until);

// Visits in order until `visit` returns false. Returns the position up to which all were accepted.
Position scan(const Transaction& txn, Position after, const std::function<bool(const Arrival&)>& visit);

Bookmark bookmark(const Transaction& txn, Position position);

// The latest position that the bookmark's holder has provably reached in this log. It is zero for a
// bookmark from a log that has since been lost or has taken another course.
Position resume_from(const Transaction& txn, const Bookmark& bookmark);

// Whether this log has provably not got to the bookmark, or has by another course.
bool contradicts(const Transaction& txn, const Bookmark& bookmark);

// What a store lacks of a log up to its bookmark, because it took the present first.
struct Backlog {
  bool is_growing = false;  // It has not reached the log's end yet, and goes on leaving history out.
  uint64_t size = 0;        // About how many operations. Zero only if there are none.
  std::string place{};      // How far the peer has got with them, in its own terms.
  bool is_detour = false;   // It grows because this store is stuck at a version.

  bool empty() const { return !is_growing && size == 0; }
  void encode(Encoder& out) const;
  static Backlog decode(Decoder& in);
  bool operator==(const Backlog&) const = default;
};

// What is remembered of a peer between connections.
struct PeerMarks {
  Bookmark received;      // How far this store has got in the peer's log,
  Position acknowledged;  // and the peer in this one, when last heard of.
  Backlog backlog{};
  uint64_t passed_over = 0;  // Versions of the backlog that could not be had.
  uint64_t incoming = 0;     // For status, like the next.
  Instant last_seen{};

  bool operator==(const PeerMarks&) const = default;
};
PeerMarks peer_marks(const Transaction& txn, std::string_view peer);
void set_peer_marks(Transaction& txn, std::string_view peer, const PeerMarks& marks);

// How far a bucket holds this log. Nothing if the node has none.
std::optional<Position> uploaded_until(const Transaction& txn);

std::vector<PeerMarks> all_peer_marks(const Transaction& txn);
// Copies of a store share a name and not a log. Their marks are under the name, a NUL and the copy's id.
std::string copy_key(std::string_view peer, uint64_t copy);
size_t count_copies(const Transaction& txn, std::string_view peer);
void forget_copies(Transaction& txn, std::string_view peer);

}  // namespace arrivals
}  // namespace trlmdb
