#include "engine/index/bundles.hpp"

#include <algorithm>

#include "engine/base/compression.hpp"

namespace trlmdb::bundles {
namespace {

constexpr int bundling_level = 1;
constexpr size_t max_bundle_size = size_t{64} << 20;

struct Bundle {
  uint64_t fingerprint = 0;
  std::string bytes;
  std::vector<Record> records;
};

Position last_of(const Row& row) {
  return {Decoder(row.key).u64()};
}

// Readers come back to the same few, also in later transactions.
std::shared_ptr<const Bundle> open_bundle(const Row& row) {
  thread_local std::array<std::shared_ptr<const Bundle>, 16> recent;
  const uint64_t fingerprint = checksum(row.value, last_of(row).number);
  auto& slot = recent.at(fingerprint % recent.size());
  if (slot && slot->fingerprint == fingerprint) return slot;

  auto bundle = std::make_shared<Bundle>();
  bundle->fingerprint = fingerprint;
  bundle->bytes = decompressed(verified(row.value), max_bundle_size);
  Position position;
  for (Decoder in(bundle->bytes); !in.done();) {
    position.number += in.varint();
    bundle->records.push_back({position, in.string()});
  }
  Decoder::require(!bundle->records.empty() && position <= last_of(row), "a bundle lies past its key");
  return slot = std::move(bundle);
}

std::vector<Position> positions_in(const Row& row) {
  std::vector<Position> positions;
  const auto read = [&] {
    const auto bundle = open_bundle(row);
    std::ranges::transform(bundle->records, std::back_inserter(positions), &Record::position);
  };
  return is_sound(read) ? positions : std::vector{last_of(row)};
}

std::optional<Row> row_for(const Transaction& txn, Position position) {
  if (txn.row_count(Table::bundles) == 0) return std::nullopt;
  return txn.rows(Table::bundles).at_or_after(view(big_endian(position.number)));
}

std::string encode_bundle(std::span<const Record> records) {
  Encoder out;
  Position previous;
  for (const Record& record : records)
    out.varint(record.position.number - std::exchange(previous, record.position).number).string(record.bytes);
  return with_checksum(compressed(out.bytes(), bundling_level));
}

}  // namespace

std::shared_ptr<const Record> find(const Transaction& txn, Position position) {
  const auto row = row_for(txn, position);
  if (!row) return nullptr;
  const auto bundle = open_bundle(*row);
  const auto record = std::ranges::find(bundle->records, position, &Record::position);
  return record == bundle->records.end() ? nullptr : std::shared_ptr<const Record>(bundle, &*record);
}

std::optional<Position> after(const Transaction& txn, Position position) {
  for (auto row = row_for(txn, position.next()); row; row = row_for(txn, last_of(*row).next())) {
    const std::vector<Position> positions = positions_in(*row);
    if (const auto next = std::ranges::upper_bound(positions, position); next != positions.end())
      return *next;
  }
  return std::nullopt;
}

std::optional<Position> before(const Transaction& txn, Position position) {
  RowCursor rows = txn.rows(Table::bundles);
  auto row = rows.at_or_after(view(big_endian(position.number)));
  for (row = row ? row : rows.last(); row; row = rows.previous()) {
    const std::vector<Position> positions = positions_in(*row);
    if (const auto next = std::ranges::lower_bound(positions, position); next != positions.begin())
      return *(next - 1);
  }
  return std::nullopt;
}

Position end(const Transaction& txn) {
  const auto row = txn.rows(Table::bundles).last();
  return row ? last_of(*row) : Position{};
}

void add(Transaction& txn, std::span<const Record> records) {
  txn.append_row(Table::bundles, view(big_endian(records.back().position.number)), encode_bundle(records));
}

void erase(Transaction& txn, Position position) {
  const auto row = row_for(txn, position);
  if (!row) return;
  const auto bundle = open_bundle(*row);
  std::vector<Record> rest = bundle->records;
  if (std::erase_if(rest, [&](const Record& record) { return record.position == position; }) == 0) return;
  const std::string key(row->key);
  rest.empty() ? void(txn.erase_row(Table::bundles, key))
               : txn.set_row(Table::bundles, key, encode_bundle(rest));
}

void drop_damaged(Transaction& txn) {
  for (std::string key; const auto row = txn.rows(Table::bundles).after(key);) {
    key = row->key;
    if (!is_sound([&] { open_bundle(*row); })) txn.erase_row(Table::bundles, key);
  }
}

}  // namespace trlmdb::bundles
