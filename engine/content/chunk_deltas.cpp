#include "engine/content/chunk_deltas.hpp"

#include <algorithm>
#include <set>

#include "engine/content/block_rows.hpp"
#include "engine/content/chains.hpp"
#include "engine/content/chunks.hpp"

namespace trlmdb::chunk_deltas {
namespace {

// These bound the time for which one version holds the write lock.
constexpr size_t most_packed_at_once = 64;
constexpr size_t most_compared = 1024;
constexpr size_t most_failures = 4;

Digest digest_in(std::string_view name) {
  return Decoder(name).array<sizeof(Digest)>();
}

std::optional<std::string> base_of_chunk(const Transaction& txn, std::string_view name) {
  std::optional<Digest> base;
  if (const auto encoded = txn.find_block(digest_in(name)))
    is_sound([&] { base = BlockView::base_of(*encoded); });
  return base ? std::optional<std::string>(view(*base)) : std::nullopt;
}

constexpr Chains chunk_chains(base_of_chunk, max_chunk_chain);

std::string bytes_of(const Transaction& txn, const Digest& hash) {
  std::string scratch;
  return std::string(BlockView(hash, txn.find_block(hash).value_or(""), &txn).payload(scratch));
}

void store_as(Transaction& txn, const Digest& hash, std::string_view encoded) {
  chunk_chains.unlink(txn, view(hash));
  txn.edit_ledger().stored_chunk_bytes += encoded.size() - txn.find_block(hash).value().size();
  blocks::overwrite(txn, hash, encoded);
  chunk_chains.link(txn, std::string(view(hash)));
}

// False if the two have too little in common.
bool pack_chunk(Transaction& txn, const Digest& hash, const Digest& base) {
  if (chunks::is_absent(txn, hash) || chunks::is_absent(txn, base)) return false;
  if (!chunk_chains.may_link(txn, view(hash), view(base))) return true;
  const std::string delta = encode_delta(hash, bytes_of(txn, hash), base, bytes_of(txn, base));
  if (delta.size() > txn.find_block(hash).value().size() * 3 / 4) return false;
  store_as(txn, hash, delta);
  return true;
}

void unpack_chunk(Transaction& txn, const Digest& hash) {
  std::string scratch;
  if (base_of_chunk(txn, view(hash))) store_as(txn, hash, txn.export_block(hash, scratch).value());
}

struct Piece {
  BlockRef ref;
  uint64_t start;
};
using Pieces = std::vector<Piece>;

Pieces without(Pieces pieces, const Pieces& others) {
  std::set<Digest> shared;
  for (const Piece& other : others) shared.insert(other.ref.hash);
  std::erase_if(pieces,
                [&](const Piece& piece) { return piece.ref.is_hole() || shared.contains(piece.ref.hash); });
  return pieces;
}

Pieces opened(const Transaction& txn, const Pieces& pieces, uint8_t level) {
  Pieces below;
  for (auto piece = pieces.begin(); piece != pieces.end() && below.size() < most_compared; ++piece) {
    uint64_t start = piece->start;
    for (const BlockRef& ref :
         piece->ref.level == level ? txn.load_block(piece->ref).children() : std::vector{piece->ref})
      below.push_back({ref, std::exchange(start, start + ref.size)});
  }
  return below;
}

// The chunks that each has and the other has not, without looking into the lists that they share.
std::pair<Pieces, Pieces> differing(const Transaction& txn, const BlockRef& one, const BlockRef& other) {
  std::pair<Pieces, Pieces> sides{{{one, 0}}, {{other, 0}}};
  for (uint8_t level = std::max(one.level, other.level);; level--) {
    sides = {without(sides.first, sides.second), without(sides.second, sides.first)};
    if (level == 0) return sides;
    sides = {opened(txn, sides.first, level), opened(txn, sides.second, level)};
  }
}

int64_t overlap(const Piece& one, const Piece& other) {
  return static_cast<int64_t>(std::min(one.start + one.ref.size, other.start + other.ref.size)) -
         static_cast<int64_t>(std::max(one.start, other.start));
}

}  // namespace

void pack(Transaction& txn, const BlockRef& older, const BlockRef& newer) {
  const auto [gone, come] = differing(txn, older, newer);
  if (come.empty() || gone.size() > most_packed_at_once) return;
  size_t failures = 0;
  for (auto piece = gone.begin(); piece != gone.end() && failures < most_failures; ++piece) {
    if (base_of_chunk(txn, view(piece->ref.hash))) continue;
    const Piece base = std::ranges::max(come, {}, [&](const Piece& other) { return overlap(*piece, other); });
    failures += pack_chunk(txn, piece->ref.hash, base.ref.hash) ? 0U : 1U;
  }
}

void unpack(Transaction& txn, const BlockRef& root, const std::optional<BlockRef>& before) {
  if (txn.row_count(Table::packs) == 0) return;
  for (const Piece& piece : differing(txn, root, before.value_or(BlockRef::hole(1))).first)
    unpack_chunk(txn, piece.ref.hash);
}

void detach(Transaction& txn, const Digest& hash) {
  if (txn.row_count(Table::packs) == 0) return;
  const auto base = base_of_chunk(txn, view(hash));
  for (const std::string& name : chunk_chains.dependents(txn, view(hash))) {
    // What cannot be read any more is for `check` to report.
    is_sound([&] {
      unpack_chunk(txn, digest_in(name));
      if (base) pack_chunk(txn, digest_in(name), digest_in(*base));
    });
  }
  Chains::erase_links_from(txn, view(hash));
  chunk_chains.unlink(txn, view(hash));
}

}  // namespace trlmdb::chunk_deltas
