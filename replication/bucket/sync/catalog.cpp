#include "replication/bucket/sync/catalog.hpp"

#include "engine/index/arrivals.hpp"

namespace trlmdb::replication::bucket::catalog {
namespace {

constexpr char unannounced_tag = 'a';
constexpr char block_tag = 'b';
constexpr char directive_tag = 'd';
constexpr char standing_tag = 'e';
constexpr char pack_tag = 'p';
constexpr char range_tag = 'r';
constexpr char segment_tag = 's';
constexpr char writer_tag = 'w';

std::string tagged(char tag, std::string_view rest = {}) {
  return tag + std::string(rest);
}

std::string numbered(char tag, uint64_t number) {
  return tagged(tag, view(big_endian(number)));
}

template <class Id>
std::string identified(char tag, const Id& id) {
  Encoder out;
  id.encode(out);
  return tagged(tag, out.bytes());
}

// Visits the key after its tag, and the value, from `start` on.
void scan_rows(const Transaction& txn, const std::string& start,
               const std::function<bool(Decoder, std::string_view)>& visit) {
  RowCursor rows = txn.rows(Table::remote);
  for (auto row = rows.at_or_after(start); row && row->key.front() == start.front(); row = rows.next()) {
    if (!visit(Decoder(row->key.substr(1)), row->value)) return;
  }
}

void save_standing(Transaction& txn, const Standing& now) {
  Encoder out;
  out.string(now.key_id)
      .u64(now.epoch.number)
      .varint(now.cursor)
      .u64(now.directives_sum)
      .u64(now.summary_sum);
  for (const bool flag : {now.has_read_earlier_epochs, now.has_written, now.is_settled})
    out.byte(flag ? 1 : 0);
  out.byte(static_cast<uint8_t>(now.leased)).u64(static_cast<uint64_t>(now.lessee)).varint(now.tips.size());
  for (const SegmentId& tip : now.tips) tip.encode(out);
  txn.set_row(Table::remote, tagged(standing_tag), with_checksum(out.take()));
}

KnownPack decode_pack(std::string_view row) {
  Decoder in(verified(row));
  return {Pack::decode(in), {in.u64()}};
}

KnownBlock decode_block(Decoder key, std::string_view row) {
  const std::string whole = std::string(key.rest()).append(verified(row));
  Decoder in(whole);
  KnownBlock block{Location::decode(in)};
  block.is_verified = in.byte() != 0;
  block.used_in = in.done() ? block.pack.epoch : Epoch{in.u64()};
  return block;
}

void save_block(Transaction& txn, const KnownBlock& block) {
  Encoder out;
  block.encode(out);
  out.byte(block.is_verified ? 1 : 0);
  if (block.used_in != block.pack.epoch) out.u64(block.used_in.number);
  txn.set_row(Table::remote, tagged(block_tag, view(block.hash)),
              with_checksum(out.take().substr(sizeof(Digest))));
}

// A range's row is under its last position, and holds its first.
std::optional<std::pair<uint64_t, uint64_t>> range_reaching(const Transaction& txn, uint64_t position) {
  std::optional<std::pair<uint64_t, uint64_t>> found;
  scan_rows(txn, numbered(range_tag, position), [&](Decoder key, std::string_view row) {
    found.emplace(Decoder(verified(row)).u64(), key.u64());
    return false;
  });
  return found;
}

void cover_range(Transaction& txn, uint64_t first, uint64_t last) {
  for (auto range = range_reaching(txn, first - 1); range && range->first <= last + 1;
       range = range_reaching(txn, first - 1)) {
    txn.erase_row(Table::remote, numbered(range_tag, range->second));
    first = std::min(first, range->first);
    last = std::max(last, range->second);
  }
  const uint64_t uploaded = arrivals::uploaded_until(txn).value_or(Position{}).number;
  if (first <= uploaded + 1)
    return txn.set_row(Table::meta, uploaded_row, view(big_endian(std::max(last, uploaded))));
  txn.set_row(Table::remote, numbered(range_tag, last), with_checksum(Encoder().u64(first).take()));
}

std::vector<KnownBlock> blocks_after(const Transaction& txn, const std::optional<Digest>& after,
                                     size_t count) {
  std::vector<KnownBlock> blocks;
  scan_rows(txn, after ? tagged(block_tag, view(*after)) + '\0' : tagged(block_tag),
            [&](Decoder key, std::string_view row) {
              is_sound([&] { blocks.push_back(decode_block(key, row)); });
              return blocks.size() < count;
            });
  return blocks;
}

}  // namespace

// If the row is damaged, the bucket is read again.
Standing standing(const Transaction& txn) {
  Standing now;
  const auto row = txn.row(Table::remote, tagged(standing_tag));
  if (row)
    is_sound([&] {
      Decoder in(verified(*row));
      now = {std::string(in.string()),
             {in.u64()},
             in.varint(),
             {},
             in.u64(),
             in.u64(),
             in.byte() != 0,
             in.byte() != 0,
             in.byte() != 0,
             Standing::Leased{in.byte()},
             CopyId{in.u64()}};
      for (uint64_t left = in.varint(); left > 0; left--) now.tips.insert(SegmentId::decode(in));
    });
  return now;
}

void change(Transaction& txn, const std::function<void(Standing&)>& edit) {
  Standing now = standing(txn);
  edit(now);
  save_standing(txn, now);
}

void enter(Transaction& txn, Epoch epoch) {
  const Standing old = standing(txn);
  if (old.epoch != epoch) clear_unannounced(txn);
  if (old.epoch == epoch || old.epoch == Epoch{}) txn.erase_rows(Table::remote, tagged(segment_tag));
  for (const char tag : {directive_tag, loss_tag, range_tag}) txn.erase_rows(Table::remote, tagged(tag));
  txn.set_row(Table::meta, uploaded_row, view(big_endian(uint64_t{0})));
  save_standing(txn, {.key_id = old.key_id,
                      .epoch = epoch,
                      .leased = std::min(old.leased, Standing::Leased::in_an_earlier_epoch),
                      .lessee = old.lessee});
}

void clear(Transaction& txn) {
  for (const char tag : {unannounced_tag, block_tag, loss_tag, pruned_tag, directive_tag, standing_tag,
                         pack_tag, range_tag, segment_tag, writer_tag})
    txn.erase_rows(Table::remote, tagged(tag));
  txn.erase_row(Table::meta, uploaded_row);
}

bool has_segment(const Transaction& txn, const SegmentId& id) {
  return txn.row(Table::remote, identified(segment_tag, id)).has_value();
}

void add_segment(Transaction& txn, const SegmentId& id, uint64_t size, const Segment& segment) {
  txn.set_row(Table::remote, identified(segment_tag, id), view(big_endian(size)));
  txn.set_row(Table::remote, tagged(writer_tag, segment.node), {});
  for (const Segment::Piece& piece : segment.pieces) {
    if (piece.part) add_pack(txn, *piece.part, id.epoch);
  }
  change(txn, [&](Standing& now) {
    if (id.epoch != now.epoch) return;
    for (const SegmentId& parent : segment.parents) now.tips.erase(parent);
    now.tips.insert(id);
  });
}

void erase_segment(Transaction& txn, const SegmentId& id) {
  txn.erase_row(Table::remote, identified(segment_tag, id));
}

void for_each_segment(const Transaction& txn, const SegmentId& from,
                      const std::function<bool(const SegmentId&, uint64_t)>& visit) {
  scan_rows(txn, identified(segment_tag, from), [&](Decoder key, std::string_view row) {
    return visit(SegmentId::decode(key), Decoder(row).u64());
  });
}

bool is_writer(const Transaction& txn, std::string_view node) {
  return txn.row(Table::remote, tagged(writer_tag, node)).has_value();
}

bool has_writers_beside(const Transaction& txn, std::string_view node) {
  bool found = false;
  scan_rows(txn, tagged(writer_tag),
            [&](Decoder key, std::string_view) { return !(found = key.rest() != node); });
  return found;
}

void erase_writer(Transaction& txn, std::string_view node) {
  txn.erase_row(Table::remote, tagged(writer_tag, node));
}

std::optional<KnownPack> find_pack(const Transaction& txn, const PackId& id) {
  const auto row = txn.row(Table::remote, identified(pack_tag, id));
  return row ? std::optional(decode_pack(*row)) : std::nullopt;
}

void add_pack(Transaction& txn, const Pack& pack, Epoch epoch) {
  if (const auto known = find_pack(txn, pack.id); known && known->used_in >= epoch) return;
  Encoder out;
  pack.encode(out);
  txn.set_row(Table::remote, identified(pack_tag, pack.id), with_checksum(out.u64(epoch.number).take()));
}

void for_each_pack(const Transaction& txn, const PackId& from,
                   const std::function<bool(const KnownPack&)>& visit) {
  scan_rows(txn, identified(pack_tag, from),
            [&](Decoder, std::string_view row) { return visit(decode_pack(row)); });
}

std::optional<KnownBlock> find_block(const Transaction& txn, const Digest& hash) {
  std::optional<KnownBlock> block;
  if (const auto row = txn.row(Table::remote, tagged(block_tag, view(hash))))
    is_sound([&] { block = decode_block(Decoder(view(hash)), *row); });
  return block;
}

bool is_whole_in(const Transaction& txn, const Digest& hash, Epoch epoch) {
  const auto block = find_block(txn, hash);
  return block && block->used_in == epoch && !block->is_partial;
}

void add_block(Transaction& txn, const Location& location, Epoch epoch) {
  const auto known = find_block(txn, location.hash);
  if (known && (known->used_in > epoch || (known->used_in == epoch && !known->is_partial))) return;
  save_block(txn, {location, epoch});
}

void note_verified(Transaction& txn, const Location& location) {
  auto known = find_block(txn, location.hash);
  if (!known || known->is_verified || static_cast<const Location&>(*known) != location) return;
  known->is_verified = true;
  save_block(txn, *known);
}

void forget_verification(Transaction& txn, const Digest& hash) {
  auto known = find_block(txn, hash);
  if (!known || !std::exchange(known->is_verified, false)) return;
  save_block(txn, *known);
}

void for_each_batch_of_blocks(const Store& store, size_t count,
                              const std::function<void(const std::vector<KnownBlock>&)>& visit) {
  for (auto blocks = blocks_after(store.read(), {}, count); !blocks.empty();
       blocks = blocks_after(store.read(), blocks.back().hash, count))
    visit(blocks);
}

std::optional<Digest> erase_earlier(Transaction& txn, const std::optional<Digest>& after, size_t count) {
  const Epoch epoch = standing(txn).epoch;
  const std::vector<KnownBlock> blocks = blocks_after(txn, after, count);
  for (const KnownBlock& block : blocks) {
    if (block.used_in < epoch) txn.erase_row(Table::remote, tagged(block_tag, view(block.hash)));
  }
  if (blocks.size() == count) return blocks.back().hash;
  std::vector<PackId> unused;
  for_each_pack(txn, {}, [&](const KnownPack& pack) {
    if (pack.used_in < epoch) unused.push_back(pack.id);
    return true;
  });
  for (const PackId& id : unused) txn.erase_row(Table::remote, identified(pack_tag, id));
  return std::nullopt;
}

void add_unannounced(Transaction& txn, const std::vector<Pack>& packs,
                     const std::vector<Location>& locations) {
  const Epoch epoch = standing(txn).epoch;
  std::string items;
  const auto add_item = [&](Item kind, const auto& record) {
    Encoder out;
    record.encode(out);
    items += encode_item(kind, out.bytes());
  };
  for (const Pack& pack : packs) {
    add_pack(txn, pack, epoch);
    add_item(Item::pack, pack);
  }
  for (const Location& location : locations) {
    add_block(txn, location, epoch);
    add_item(Item::location, location);
  }
  if (items.empty()) return;
  const auto last = txn.rows(Table::remote).before(tagged(block_tag));
  const uint64_t number = last ? Decoder(last->key.substr(1)).u64() + 1 : 0;
  txn.set_row(Table::remote, numbered(unannounced_tag, number), with_checksum(std::move(items)));
}

std::optional<std::pair<uint64_t, std::string>> unannounced_from(const Transaction& txn, uint64_t number) {
  std::optional<std::pair<uint64_t, std::string>> found;
  scan_rows(txn, numbered(unannounced_tag, number), [&](Decoder key, std::string_view row) {
    found.emplace(key.u64(), verified(row));
    return false;
  });
  return found;
}

void clear_unannounced(Transaction& txn) {
  txn.erase_rows(Table::remote, tagged(unannounced_tag));
}

bool is_covered(const Transaction& txn, Position position) {
  if (position <= arrivals::uploaded_until(txn)) return true;
  const auto range = range_reaching(txn, position.number);
  return range && range->first <= position.number;
}

void cover(Transaction& txn, Position position) {
  if (!is_covered(txn, position)) cover_range(txn, position.number, position.number);
}

void cover_until(Transaction& txn, Position position) {
  cover_range(txn, 1, position.number);
}

bool has_directive(const Transaction& txn, uint64_t id) {
  return txn.row(Table::remote, numbered(directive_tag, id)).has_value();
}

void add_directive(Transaction& txn, uint64_t id) {
  txn.set_row(Table::remote, numbered(directive_tag, id), {});
}

}  // namespace trlmdb::replication::bucket::catalog
