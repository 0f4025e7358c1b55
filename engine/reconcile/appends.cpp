#include "engine/reconcile/appends.hpp"

#include <algorithm>
#include <map>

#include "engine/content/blocks.hpp"
#include "engine/content/content_editor.hpp"
#include "engine/content/values.hpp"

namespace trlmdb::reconcile {
namespace {

constexpr size_t copying_step = size_t{1} << 20;

struct Piece {
  uint64_t offset;
  uint64_t size;
  std::optional<Identity::Author> author;
};

ContentEditor bytes_of(const Transaction& txn, const Side& side) {
  const Content& content = side.entry.content;
  if (content.root) return ContentEditor(*content.root);
  return ContentEditor(side.value ? std::string_view(*side.value)
                                  : values::whole(txn, side.entry.stamp, content));
}

std::string read_range(const Transaction& txn, const ContentEditor& bytes, uint64_t offset, uint64_t end) {
  std::string part(std::min<uint64_t>(end - offset, copying_step), '\0');
  part.resize(bytes.read(txn, offset, part));
  return part;
}

bool begin_alike(const Transaction& txn, const ContentEditor& one, const ContentEditor& other,
                 uint64_t size) {
  for (uint64_t offset = 0; offset < size; offset += copying_step) {
    if (read_range(txn, one, offset, size) != read_range(txn, other, offset, size)) return false;
  }
  return true;
}

// In the donor's order. Empty if its tail does not reach back far enough.
std::vector<Piece> find_in_tail(const Side& donor, std::map<Identity::Author, uint64_t> missing,
                                uint64_t total) {
  std::vector<Piece> pieces;
  uint64_t end = donor.entry.content.size;
  for (auto run = donor.identity().tail.rbegin(); run != donor.identity().tail.rend() && run->size <= end;
       ++run) {
    if (const uint64_t size = std::min(run->size, missing[run->author]); size > 0) {
      pieces.insert(pieces.begin(), {end - size, size, run->author});
      missing[run->author] -= size;
      total -= size;
    }
    end -= run->size;
  }
  return total == 0 ? pieces : std::vector<Piece>{};
}

void fold(Transaction& txn, ContentEditor& bytes, ContentEditor::Tail tail) {
  // Adding a block could move those that are being read.
  std::vector<Block> built;
  const ContentEditor::Step step = bytes.build_step(
      txn, [&](Block block) { built.push_back(std::move(block)); }, tail);
  for (const Block& block : built) blocks::add(txn, block.ref.hash, block.encoded);
  bytes.take_step(step);
  txn.bound_memory();
}

void store_in(Side& side, Transaction& txn, ContentEditor& bytes) {
  side.is_stored = false;
  if (bytes.size() <= max_small_size) {
    side.entry.content = Content::whole(side.value.emplace(read_range(txn, bytes, 0, bytes.size())));
    return;
  }
  while (bytes.differs_from_base()) fold(txn, bytes, ContentEditor::Tail::store);
  side.value.reset();
  side.entry.content = Content::in_blocks(bytes.base().value());
}

}  // namespace

std::optional<Side> merge_appends(Transaction& txn, const Side& keeper, const Side& donor) {
  Side merged = keeper;
  Identity& identity = merged.entry.identity;
  std::map<Identity::Author, uint64_t> missing;
  uint64_t total = 0;
  for (const Identity::Stream& stream : donor.identity().streams) {
    if (keeper.identity().has_forked_from(stream)) return std::nullopt;
    const uint64_t held = keeper.identity().appended_by(stream.latest.author);
    if (stream.size <= held) continue;
    total += missing[stream.latest.author] = stream.size - held;
    std::erase_if(identity.streams,
                  [&](const auto& own) { return own.latest.author == stream.latest.author; });
    identity.streams.push_back(stream);
  }
  std::ranges::sort(identity.streams, {}, &Identity::Stream::latest);
  if (identity.streams.size() > Identity::max_streams || total > donor.entry.content.size ||
      keeper.entry.content.size + total > max_file_size) {
    return std::nullopt;
  }

  ContentEditor bytes = bytes_of(txn, keeper);
  const ContentEditor given = bytes_of(txn, donor);
  std::vector<Piece> pieces = find_in_tail(donor, missing, total);
  if (pieces.empty()) {
    // After a long time apart, all that both have is usually at the start of both.
    if (!begin_alike(txn, bytes, given, given.size() - total)) return std::nullopt;
    pieces.push_back({given.size() - total, total, std::nullopt});
    identity.tail.clear();
  }
  for (const auto& [start, size, author] : pieces) {
    for (uint64_t offset = start; offset < start + size; offset += copying_step) {
      bytes.write(bytes.size(), read_range(txn, given, offset, start + size));
      if (bytes.buffered_size() > copying_step) fold(txn, bytes, ContentEditor::Tail::keep);
    }
    if (author) identity.add_to_tail({*author, size});
  }
  store_in(merged, txn, bytes);
  return merged;
}

}  // namespace trlmdb::reconcile
