#include "engine/content/block_rows.hpp"

#include "engine/content/cache_queue.hpp"

namespace trlmdb::blocks {
namespace {

// Empty for a chunk that is absent, and for a block that is not stored.
std::string data_key(const Transaction& txn, const Digest& hash) {
  const std::string_view row = txn.row(Table::blocks, view(hash)).value_or("");
  return std::string(row.size() == sizeof(uint64_t) ? row : "");
}

}  // namespace

void count_chunk(Ledger& ledger, std::string_view encoded, int sign) {
  const uint64_t size = BlockView::chunk_size(encoded);
  if (size == 0) return;
  const auto times = static_cast<uint64_t>(sign);
  ledger.chunk_bytes += times * size;
  if (BlockView::is_absent(encoded)) {
    ledger.absent_bytes += times * size;
  } else {
    ledger.stored_chunk_bytes += times * encoded.size();
  }
}

void erase_rows(Transaction& txn, const Digest& hash) {
  if (const std::string number = data_key(txn, hash); !number.empty())
    txn.erase_row(Table::block_data, number);
  txn.erase_row(Table::blocks, view(hash));
}

// The bytes lie in the order they came. Under their hashes, every commit would copy pages all over the table.
void overwrite(Transaction& txn, const Digest& hash, std::string_view encoded) {
  const auto stored = txn.find_block(hash);
  const bool is_absent = BlockView::is_absent(encoded);
  if (stored && BlockView::is_absent(*stored) != is_absent) {
    is_sound([&] { count_chunk(txn.edit_ledger(), *stored, -1); });
    count_chunk(txn.edit_ledger(), encoded, 1);
  }
  if (const std::string number = stored ? data_key(txn, hash) : ""; !number.empty()) {
    if (!is_absent) return txn.set_row(Table::block_data, number, encoded);
    txn.erase_row(Table::block_data, number);
  }
  if (is_absent) return txn.set_row(Table::blocks, view(hash), encoded);
  if (BlockView::chunk_size(encoded) > 0 && cache_queue::limit(txn)) cache_queue::push(txn, hash);
  const auto number = big_endian(txn.append_numbered_row(Table::block_data, encoded));
  txn.set_row(Table::blocks, view(hash), view(number));
}

}  // namespace trlmdb::blocks
