#include "engine/reconcile/appends.hpp"

#include <algorithm>
#include <map>

#include "engine/reconcile/side_bytes.hpp"

namespace trlmdb::reconcile {
namespace {

struct Piece {
  uint64_t offset;
  uint64_t size;
  std::optional<Identity::Author> author;
};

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
