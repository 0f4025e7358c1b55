#include "engine/storage/page_buffers.hpp"

#include <lmdb.h>

#include <algorithm>
#include <span>

#include "engine/base/codec.hpp"

namespace trlmdb::page_buffers {

void overwrite(MDB_txn* txn, unsigned table, uint64_t page_size) {
  // A new buffer is blank, and comes only when no old one is left.
  constexpr size_t blank_ones_at_the_end = 64;
  constexpr size_t page_header_size = sizeof(size_t) + 8;
  for (uint64_t count = 0, blank = 0; blank < blank_ones_at_the_end; count++) {
    auto name = big_endian(uint64_t{0xff} << 56 | count);
    MDB_val key{name.size(), name.data()};
    MDB_val value{page_size - page_header_size, nullptr};
    if (mdb_put(txn, table, &key, &value, MDB_RESERVE) != 0) return;
    const std::span bytes(static_cast<char*>(value.mv_data), value.mv_size);
    blank = std::ranges::count(bytes, '\0') == std::ssize(bytes) ? blank + 1 : 0;
    std::ranges::fill(bytes, '\0');
    bytes.back() = 1;
  }
}

}  // namespace trlmdb::page_buffers
