// Reading and editing files whose chunks may be absent: in a bucket, and not on this node.
#include <algorithm>

#include "engine/content/cache_queue.hpp"
#include "fs/filesystem.hpp"

namespace trlmdb::fs {
namespace {

constexpr uint64_t max_fetched_ahead = uint64_t{24} << 20;

// Of the chunks that the range touches, those that an edit of it will have to read.
std::vector<Digest> chunks_under_edit(const BlockSource& source, const BlockRef& root, chunks::Range range,
                                      uint64_t new_size) {
  // A small file is stored whole.
  if (new_size <= max_small_size) return chunks::within(source, root, {0, new_size});
  std::vector<Digest> cut;
  for (const uint64_t edge : {range.offset, range.offset + range.size}) {
    chunks::for_each(source, root, {edge, 1}, [&](const BlockRef& chunk, uint64_t start) {
      if (start < edge) cut.push_back(chunk.hash);
      return true;
    });
  }
  return cut;
}

std::vector<Locks::Pin> pin_all(Locks& locks, const std::vector<Digest>& chunks) {
  std::vector<Locks::Pin> pins(chunks.size());
  std::ranges::transform(chunks, pins.begin(), [&](const Digest& chunk) { return locks.pin(chunk); });
  return pins;
}

}  // namespace

bool Filesystem::may_lack_content() const {
  return options_.supplier != nullptr && options_.supplier->drops_content();
}

void Filesystem::fetch(Lock& lock, const Node& node, const std::vector<Digest>& chunks,
                       const Cancelled& cancelled) {
  const std::vector<Digest> absent = chunks::absent_of(store_.view(), chunks);
  try {
    if (!absent.empty()) wait(lock, [&] { options_.supplier->fetch(absent, cancelled); });
  } catch (const Error& error) {
    if (error.code() != EBADMSG) throw;
    throw Error(EIO, "cannot fetch " + printable(node.path().text()) + ": " + error.what() +
                         ". `trlmdb bucket check` says more");
  }
}

void Filesystem::fetch_ahead(Node& node, chunks::Range used) {
  FileBytes& bytes = node.file->bytes;
  const uint64_t room = cache_queue::limit(store_.store().read()).value_or(UINT64_MAX) / 4;
  const chunks::Range ahead = bytes.range_ahead_of(used, std::min(room, max_fetched_ahead));
  if (const auto& base = bytes.base(); base && ahead.size > 0) {
    const View view = store_.view();
    options_.supplier->prefetch(chunks::absent_of(view, chunks::within(view, *base, ahead)));
  }
}

size_t Filesystem::read_with_supply(Lock& lock, Node& node, uint64_t offset, std::span<char> out,
                                    const Cancelled& cancelled) {
  const auto chunks_in = [&](chunks::Range range) {
    const auto& base = node.file->bytes.base();
    return base ? chunks::within(store_.view(), *base, range) : std::vector<Digest>{};
  };
  const chunks::Range range{offset, out.size()};
  options_.supplier->note_use(chunks_in(range));
  fetch_ahead(node, range);
  size_t count = 0;
  std::vector<Locks::Pin> pins;
  while (!while_content_is_here([&] { count = node.file->bytes.read(store_, offset, out); })) {
    const std::vector<Digest> needed = chunks_in(range);
    pins = pin_all(store_.store().locks(), needed);
    fetch(lock, node, needed, cancelled);
  }
  return count;
}

// The save may come when no source is in reach, so all that it will need is fetched now, and kept.
std::vector<Locks::Pin> Filesystem::supply_for_edit(Lock& lock, Node& node, chunks::Range range,
                                                    std::optional<uint64_t> new_size) {
  if (!may_lack_content() || node.is_folder()) return {};
  const auto base = [&] { return node.file ? node.file->bytes.base() : entry_of(lock, node).content.root; };
  if (node.file && !new_size) fetch_ahead(node, range);
  std::vector<Locks::Pin> pins;
  for (auto root = base(); root; root = base()) {
    const uint64_t size = node.file ? node.file->bytes.size() : root->size;
    const std::vector<Digest> needed = chunks_under_edit(
        store_.view(), *root, range, new_size.value_or(std::max(size, range.offset + range.size)));
    pins = pin_all(store_.store().locks(), needed);
    if (node.file) node.file->bytes.hold(store_.store().locks(), needed);
    if (chunks::absent_of(store_.view(), needed).empty()) break;
    fetch(lock, node, needed, {});
  }
  return pins;
}

std::string Filesystem::cached_state(Lock& lock, const Entry& entry) {
  auto presence = chunks::Presence::whole;
  if (entry.content.root && store_.store().read().ledger().absent_bytes > 0) {
    wait(lock, [&] {
      store_.settle_if_possible();
      presence = chunks::presence(store_.store().read(), *entry.content.root);
    });
  }
  return presence == chunks::Presence::whole ? "yes" : presence == chunks::Presence::partly ? "partly" : "no";
}

}  // namespace trlmdb::fs
