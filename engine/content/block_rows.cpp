#include "engine/content/block_rows.hpp"

namespace trlmdb::blocks {

// The bytes lie in the order they came. Under their hashes, every commit would copy pages all over the table.
void overwrite(Transaction& txn, const Digest& hash, std::string_view encoded) {
  if (txn.find_block(hash)) {
    return txn.set_row(Table::block_data, std::string(txn.row(Table::blocks, view(hash)).value()), encoded);
  }
  const auto last = txn.rows(Table::block_data).last();
  const auto number = big_endian(last ? Decoder(last->key).u64() + 1 : 0);
  txn.append_row(Table::block_data, view(number), encoded);
  txn.set_row(Table::blocks, view(hash), view(number));
}

}  // namespace trlmdb::blocks
