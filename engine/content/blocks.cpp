#include "engine/content/blocks.hpp"

#include "engine/content/chunk_deltas.hpp"
#include "engine/model/stamp.hpp"

namespace trlmdb::blocks {
namespace {

std::vector<BlockRef> stored_children(const Digest& hash, std::string_view encoded) {
  if (BlockView::chunk_size(encoded) > 0) return {};
  std::vector<BlockRef> children = BlockView(hash, encoded).children();
  std::erase_if(children, [](const BlockRef& child) { return child.is_hole(); });
  return children;
}

void mark_loose(Transaction& txn, const Digest& hash, Loose why) {
  Encoder row;
  row.byte(static_cast<uint8_t>(why));
  if (why == Loose::received) row.u64(Instant::now().ticks);
  txn.set_row(Table::loose_blocks, view(hash), row.bytes());
}

Loose why_loose(Decoder row) {
  constexpr int64_t a_day_ms = 86'400'000;
  const auto why = static_cast<Loose>(row.byte());
  return why == Loose::received && Instant{row.u64()}.plus_ms(a_day_ms) < Instant::now() ? Loose::never_used
                                                                                         : why;
}

void free_block(Transaction& txn, const Digest& hash) {
  txn.erase_row(Table::loose_blocks, view(hash));
  chunk_deltas::detach(txn, hash);
  const auto encoded = txn.find_block(hash);
  if (!encoded) return;
  std::vector<BlockRef> children;
  // A damaged list cannot say what it held. Repair recounts, and so frees that too.
  is_sound([&] {
    count_chunk(txn.edit_ledger(), *encoded, -1);
    children = stored_children(hash, *encoded);
  });
  erase_rows(txn, hash);
  for (const BlockRef& child : children) release(txn, child.hash);
}

}  // namespace

bool add(Transaction& txn, const Digest& hash, std::string_view encoded, Loose why) {
  if (const auto stored = txn.find_block(hash)) {
    // New content must not be made to share a damaged block. This mends the older content, too.
    if (std::string scratch;
        *stored != encoded && !BlockView::is_absent(encoded) &&
        (BlockView::is_absent(*stored) || !is_sound([&] { txn.export_block(hash, scratch); })))
      overwrite(txn, hash, encoded);
    if (why != Loose::released && txn.row(Table::loose_blocks, view(hash))) mark_loose(txn, hash, why);
    return true;
  }
  const std::vector<BlockRef> children = stored_children(hash, encoded);
  for (const BlockRef& child : children) {
    const auto stored = txn.find_block(child.hash);
    if (!stored) return false;
    Decoder::require(BlockView::matches(child, *stored), "a chunk list misstates a child");
  }
  for (const BlockRef& child : children) retain(txn, child.hash);
  overwrite(txn, hash, encoded);
  mark_loose(txn, hash, why);
  count_chunk(txn.edit_ledger(), encoded, 1);
  return true;
}

void copy_tree(const Transaction& source, Transaction& target, const BlockRef& root) {
  if (root.is_hole() || target.find_block(root.hash)) return;
  for (const BlockRef& child : source.load_block(root).children()) copy_tree(source, target, child);
  std::string scratch;
  add(target, root.hash, source.export_block(root.hash, scratch).value());
}

void make_absent(Transaction& txn, const Digest& hash) {
  chunk_deltas::detach(txn, hash);
  overwrite(txn, hash, encode_absent(hash, BlockView::chunk_size(txn.find_block(hash).value())));
}

void for_each(const Transaction& txn, const std::function<void(const Digest&, std::string_view)>& visit) {
  RowCursor rows = txn.rows(Table::blocks);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) {
    Digest hash{};
    row->key.copy(hash.data(), hash.size());
    visit(hash, txn.find_block(hash).value_or(""));
  }
}

// Most blocks are used once, so that count is the one that takes no row.
uint64_t use_count(const Transaction& txn, const Digest& hash) {
  if (txn.row(Table::loose_blocks, view(hash))) return 0;
  const auto row = txn.row(Table::block_uses, view(hash));
  return row ? Decoder(*row).u64() : 1;
}

void set_use_count(Transaction& txn, const Digest& hash, uint64_t count) {
  if (count == 0) {
    mark_loose(txn, hash, Loose::released);
  } else {
    txn.erase_row(Table::loose_blocks, view(hash));
  }
  if (count > 1) {
    txn.set_row(Table::block_uses, view(hash), view(big_endian(count)));
  } else {
    txn.erase_row(Table::block_uses, view(hash));
  }
}

void retain(Transaction& txn, const Digest& hash) {
  set_use_count(txn, hash, use_count(txn, hash) + 1);
}

void release(Transaction& txn, const Digest& hash) {
  if (const uint64_t count = use_count(txn, hash)) set_use_count(txn, hash, count - 1);
}

size_t sweep(Transaction& txn, size_t limit, const std::function<bool(const Digest&, Loose)>& may_free) {
  size_t freed = 0;
  Digest hash{};
  for (std::string_view after; freed < limit; after = view(hash)) {
    const auto row = txn.rows(Table::loose_blocks).after(after);
    if (!row) break;
    hash = Decoder(row->key).array<sizeof(Digest)>();
    if (!may_free(hash, why_loose(Decoder(row->value)))) continue;
    free_block(txn, hash);
    freed++;
  }
  return freed;
}

}  // namespace trlmdb::blocks
