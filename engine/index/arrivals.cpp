#include "engine/index/arrivals.hpp"

#include <fmt/core.h>

#include "engine/index/bundles.hpp"

namespace trlmdb {

Operation Arrival::operation() const {
  Decoder in(encoded_operation);
  return Operation::decode(in);
}

OperationId Arrival::id() const {
  Decoder in(encoded_operation);
  return OperationId::decode(in);
}

Instant Arrival::time() const {
  Decoder in(encoded_operation);
  const Instant stamped = Operation::decode(in).stamp.time;
  return in.done() ? stamped : stamped.plus_ms(static_cast<int64_t>(in.varint(INT64_MAX)));
}

namespace arrivals {
namespace {

constexpr int64_t least_lateness_ms = 500;

constexpr uint64_t checkpoint_interval = 1024;
constexpr size_t rows_per_bundle = 64;
constexpr std::string_view horizon_row = "horizon";

Position checkpoint_before(Position position) {
  return {position.number - position.number % checkpoint_interval};
}

std::string encode_row(uint64_t chain, uint64_t place_in_transaction, Origin origin, const Operation& op,
                       Instant now) {
  Encoder out(192 + op.path.text().size());
  op.encode(out.u64(chain).varint(place_in_transaction).varint(static_cast<uint64_t>(origin)));
  if (const int64_t lateness = now.ms() - op.stamp.time.ms(); lateness >= least_lateness_ms) {
    out.varint(static_cast<uint64_t>(lateness));
  }
  return with_checksum(out.take());
}

std::optional<uint64_t> chain_at(const Transaction& txn, Position position) {
  if (position == txn.ledger().last_position) return txn.ledger().chain;
  const Table table = position == checkpoint_before(position) ? Table::checkpoints : Table::arrivals;
  const auto row = txn.row(table, view(big_endian(position.number)));
  if (row) return Decoder(*row).u64();
  std::shared_ptr<const bundles::Record> record;
  is_sound([&] { record = bundles::find(txn, position); });
  return record ? std::optional(Decoder(record->bytes).u64()) : std::nullopt;
}

Arrival decode_verified(Position position, std::string_view row) {
  Arrival arrival;
  arrival.position = position;
  Decoder in(row);
  in.u64();  // The chain.
  arrival.transaction = {position.number - in.varint(position.number)};
  arrival.origin = Origin{in.varint()};
  arrival.encoded_operation = in.rest();
  return arrival;
}

std::optional<Position> position_of(const std::optional<Row>& row) {
  return row ? std::optional(Position{Decoder(row->key).u64()}) : std::nullopt;
}

}  // namespace

Position append(Transaction& txn, const Operation& op, Origin origin, std::optional<Position> transaction,
                Instant now) {
  Ledger& ledger = txn.edit_ledger();
  const Position position = ledger.last_position.next();
  ledger.last_position = position;
  ledger.chain = checksum(view(op.stamp.bytes()), ledger.chain + (op.bare ? 1 : 0));

  const auto key = big_endian(position.number);
  if (!txn.append_row(Table::arrivals, view(key),
                      encode_row(ledger.chain, position.number - transaction.value_or(position).number,
                                 origin, op, now))) {
    throw Error(EBADMSG, "the arrival log runs past its recorded end");
  }
  if (position == checkpoint_before(position)) {
    txn.append_row(Table::checkpoints, view(key), view(big_endian(ledger.chain)));
  }
  return position;
}

void erase(Transaction& txn, Position position) {
  if (!txn.erase_row(Table::arrivals, view(big_endian(position.number)))) bundles::erase(txn, position);
}

// Format 1 did not record it.
Position horizon(const Transaction& txn) {
  if (const auto row = txn.row(Table::meta, horizon_row)) return {Decoder(*row).u64()};
  const Position last = txn.ledger().last_position;
  return txn.row_count(Table::arrivals) < last.number ? last : Position{};
}

void raise_horizon(Transaction& txn, Position position) {
  txn.set_row(Table::meta, horizon_row, view(big_endian(std::max(horizon(txn), position).number)));
}

void rewrite(Transaction& txn, Position position, const Operation& op) {
  txn.set_row(Table::arrivals, view(big_endian(position.number)),
              encode_row(0, 0, Origin::anonymous, op, {}));
}

Arrival decode(const Row& row) {
  return decode_verified({Decoder(row.key).u64()}, verified(row.value));
}

std::optional<Arrival> find(const Transaction& txn, Position position) {
  if (const auto row = txn.row(Table::arrivals, view(big_endian(position.number))))
    return decode_verified(position, verified(*row));
  const auto record = bundles::find(txn, position);
  if (!record) return std::nullopt;
  Arrival arrival = decode_verified(position, record->bytes);
  arrival.keeps_bytes = record;
  return arrival;
}

std::optional<Position> after(const Transaction& txn, Position position) {
  const auto single = position_of(txn.rows(Table::arrivals).after(view(big_endian(position.number))));
  const auto bundled = bundles::after(txn, position);
  return single && bundled ? std::min(single, bundled) : std::max(single, bundled);
}

std::optional<Position> before(const Transaction& txn, Position position) {
  return std::max(position_of(txn.rows(Table::arrivals).before(view(big_endian(position.number)))),
                  bundles::before(txn, position));
}

bool bundle_oldest(Transaction& txn, Position until) {
  std::vector<bundles::Record> records;
  {
    RowCursor rows = txn.rows(Table::arrivals);
    for (auto row = rows.after(view(big_endian(bundles::end(txn).number)));
         row && position_of(row) <= until && records.size() < rows_per_bundle; row = rows.next()) {
      is_sound([&] { records.push_back({position_of(row).value(), verified(row->value)}); });
    }
  }
  if (records.size() < rows_per_bundle) return false;
  bundles::add(txn, records);
  raise_horizon(txn, {});
  for (const bundles::Record& record : records)
    txn.erase_row(Table::arrivals, view(big_endian(record.position.number)));
  return true;
}

Operation operation_at(const Transaction& txn, Position position) {
  const auto arrival = find(txn, position);
  if (!arrival) throw Error(EBADMSG, fmt::format("the arrival log lacks position {}", position.number));
  return arrival->operation();
}

Position scan(const Transaction& txn, Position after, const std::function<bool(const Arrival&)>& visit) {
  for (const Position bundled = bundles::end(txn); after < bundled;) {
    const auto next = arrivals::after(txn, after);
    if (!next) break;
    if (!visit(find(txn, *next).value())) return after;
    after = *next;
  }
  RowCursor rows = txn.rows(Table::arrivals);
  for (auto row = rows.after(view(big_endian(after.number))); row; row = rows.next()) {
    const Arrival arrival = decode(*row);
    if (!visit(arrival)) return after;
    after = arrival.position;
  }
  return txn.ledger().last_position;
}

Bookmark bookmark(const Transaction& txn, Position position) {
  return {position, chain_at(txn, position).value_or(0),
          chain_at(txn, checkpoint_before(position)).value_or(0)};
}

Position resume_from(const Transaction& txn, const Bookmark& bookmark) {
  if (chain_at(txn, bookmark.position) == bookmark.chain) return bookmark.position;
  const Position checkpoint = checkpoint_before(bookmark.position);
  return chain_at(txn, checkpoint) == bookmark.checkpoint_chain ? checkpoint : Position{};
}

bool contradicts(const Transaction& txn, const Bookmark& bookmark) {
  if (bookmark.position > txn.ledger().last_position) return true;
  return chain_at(txn, bookmark.position).value_or(bookmark.chain) != bookmark.chain ||
         chain_at(txn, checkpoint_before(bookmark.position)).value_or(0) != bookmark.checkpoint_chain;
}

void Backlog::encode(Encoder& out) const {
  out.byte(!is_growing ? 0 : is_detour ? 2 : 1).varint(size).string(place);
}

Backlog Backlog::decode(Decoder& in) {
  const uint64_t state = in.varint(2);
  return {state > 0, in.varint(), std::string(in.string(400)), state == 2};
}

PeerMarks peer_marks(const Transaction& txn, std::string_view peer) {
  const auto row = txn.row(Table::bookmarks, peer);
  if (!row) return {};
  Decoder in(*row);
  PeerMarks marks{Bookmark::decode(in), Position{in.varint()}};
  if (in.done()) return marks;
  marks.backlog = Backlog::decode(in);
  marks.passed_over = in.varint();
  marks.incoming = in.varint();
  marks.last_seen = {in.varint()};
  return marks;
}

void set_peer_marks(Transaction& txn, std::string_view peer, const PeerMarks& marks) {
  Encoder out;
  marks.received.encode(out);
  marks.backlog.encode(out.varint(marks.acknowledged.number));
  out.varint(marks.passed_over).varint(marks.incoming).varint(marks.last_seen.ticks);
  txn.set_row(Table::bookmarks, peer, out.bytes());
}

std::optional<Position> uploaded_until(const Transaction& txn) {
  const auto row = txn.row(Table::meta, uploaded_row);
  if (!row) return std::nullopt;
  return Position{row->size() == sizeof(uint64_t) ? Decoder(*row).u64() : 0};
}

std::vector<PeerMarks> all_peer_marks(const Transaction& txn) {
  std::vector<PeerMarks> all;
  RowCursor rows = txn.rows(Table::bookmarks);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) all.push_back(peer_marks(txn, row->key));
  return all;
}

std::string copy_key(std::string_view peer, uint64_t copy) {
  return Encoder().raw(peer).byte(0).u64(copy).take();
}

size_t count_copies(const Transaction& txn, std::string_view peer) {
  const std::string prefix = std::string(peer) + '\0';
  size_t count = 0;
  RowCursor rows = txn.rows(Table::bookmarks);
  for (auto row = rows.after(prefix); row && row->key.starts_with(prefix); row = rows.next()) count++;
  return count;
}

void forget_copies(Transaction& txn, std::string_view peer) {
  txn.erase_rows(Table::bookmarks, std::string(peer) + '\0');
}

}  // namespace arrivals
}  // namespace trlmdb
