#include "engine/content/cache_queue.hpp"

namespace trlmdb::cache_queue {
namespace {

constexpr std::string_view cache_size_row = "cache_size";

}  // namespace

std::optional<uint64_t> limit(const Transaction& txn) {
  const auto row = txn.row(Table::meta, cache_size_row);
  return row && row->size() == sizeof(uint64_t) ? std::optional(Decoder(*row).u64()) : std::nullopt;
}

void set_limit(Transaction& txn, std::optional<uint64_t> bytes) {
  if (bytes) return txn.set_row(Table::meta, cache_size_row, view(big_endian(*bytes)));
  txn.erase_row(Table::meta, cache_size_row);
  txn.erase_rows(Table::cache, {});
}

void push(Transaction& txn, const Digest& hash) {
  txn.append_numbered_row(Table::cache, view(hash));
}

// A chunk's number in block_data says when it came.
void push_all(Transaction& txn) {
  for (std::string after; const auto row = txn.rows(Table::blocks).after(after);) {
    after = row->key;
    const auto encoded =
        row->value.size() == sizeof(uint64_t) ? txn.row(Table::block_data, row->value) : std::nullopt;
    if (!encoded || encoded->empty() || BlockView::chunk_size(*encoded) == 0) continue;
    txn.set_row(Table::cache, std::string(row->value), after);
    txn.bound_memory();
  }
}

std::vector<Place> from(const Transaction& txn, uint64_t number, size_t count) {
  std::vector<Place> places;
  RowCursor rows = txn.rows(Table::cache);
  for (auto row = rows.at_or_after(view(big_endian(number))); row && places.size() < count;
       row = rows.next()) {
    Place& place = places.emplace_back(Place{Decoder(row->key).u64(), {}});
    row->value.copy(place.hash.data(), place.hash.size());
  }
  return places;
}

bool erase(Transaction& txn, const Place& place) {
  return txn.erase_row(Table::cache, view(big_endian(place.number)));
}

}  // namespace trlmdb::cache_queue
