#include "replication/bucket/sync/block_download.hpp"

#include "engine/content/blocks.hpp"
#include "engine/content/chunks.hpp"
#include "engine/upkeep/check.hpp"
#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr uint64_t max_queued_download = uint64_t{16} << 20;
constexpr uint64_t cost_of_an_absent_chunk = 512;

std::vector<Location> locations_of(const Transaction& txn, const std::vector<Digest>& chunks) {
  std::vector<Location> locations;
  for (const Digest& hash : std::set(chunks.begin(), chunks.end())) {
    if (const auto known = catalog::find_block(txn, hash)) locations.push_back(*known);
  }
  return locations;
}

void note_all_verified(Transaction& txn, const std::vector<Location>& locations,
                       const std::map<Digest, std::string>& read) {
  for (const Location& location : locations) {
    if (read.contains(location.hash)) catalog::note_verified(txn, location);
  }
}

}  // namespace

std::map<Digest, std::string> read_chunks(const Store& store, const Vault& vault,
                                          const std::vector<Digest>& chunks, Faults& faults) {
  std::vector<Location> locations = locations_of(store.read(), chunks);
  return vault.read_blocks(std::move(locations), faults);
}

void fetch_chunks(Store& store, const Vault& vault, const std::vector<Digest>& chunks, Faults& faults) {
  const std::vector<Location> locations = [&] {
    const Transaction txn = store.read();
    return locations_of(txn, chunks::absent_of(txn, chunks));
  }();
  const std::map<Digest, std::string> read = vault.read_blocks(locations, faults);
  if (read.empty()) return;
  Writer writer = store.write_without_catching_up();
  writer.require_space_check();
  for (const Location& location : locations) {
    const auto chunk = read.find(location.hash);
    if (chunk != read.end() && chunks::is_absent(writer, location.hash))
      blocks::overwrite(writer, location.hash, chunk->second);
  }
  note_all_verified(writer, locations, read);
  writer.commit();
}

bool mend_blocks(Store& store, const Vault& vault, const std::vector<Digest>& blocks) {
  bool has_mended = false;
  for (const Digest& block : blocks) {
    Faults left_to_the_peers;
    for (const auto& [hash, encoded] : read_chunks(store, vault, {block}, left_to_the_peers)) {
      Writer writer = store.write_without_catching_up();
      has_mended |= mend_block(writer, hash, encoded);
      writer.commit();
    }
  }
  return has_mended;
}

std::string TreeDownload::read_list(const BlockRef& ref) {
  const auto location = catalog::find_block(context_.store.read(), ref.hash);
  const auto pack = location ? catalog::find_pack(context_.store.read(), location->pack) : std::nullopt;
  Decoder::require(pack && location->offset >= pack->lists_start && location->offset < pack->size,
                   "a version's content is in no pack");
  if (!lists_.contains(pack->id)) {
    if (lists_size_ > max_queued_download) {
      lists_.clear();
      lists_size_ = 0;
    }
    std::string sealed =
        context_.vault.read_range(pack->id, {pack->lists_start, pack->size - pack->lists_start});
    lists_size_ += sealed.size();
    lists_.emplace(pack->id, std::move(sealed));
  }
  std::string encoded = context_.vault.open_block(*location, lists_.at(pack->id), pack->lists_start);
  Decoder::require(BlockView::matches(ref, encoded), "a block does not fit its reference");
  return encoded;
}

void TreeDownload::add(const BlockRef& root, Chunks chunks) {
  if (!building_) building_ = context_.store.locks().shared(Locks::Role::building);
  if (root.is_hole() || queued_.contains(root.hash) || context_.store.read().find_block(root.hash)) return;
  std::string encoded;
  if (root.level > 0) {
    encoded = read_list(root);
    for (const BlockRef& child : BlockView(root.hash, encoded).children()) add(child, chunks);
  } else if (chunks == Chunks::leave_absent) {
    encoded = encode_absent(root.hash, root.size);
  }
  const uint64_t cost = encoded.empty() ? root.size : encoded.size() + cost_of_an_absent_chunk;
  queued_size_ += cost;
  total_size_ += cost;
  queued_.insert(root.hash);
  queue_.push_back({root, std::move(encoded)});
  if (queued_size_ >= max_queued_download) flush();
}

void TreeDownload::flush() {
  if (queue_.empty()) return;
  std::vector<Digest> wanted;
  for (const Queued& block : queue_) {
    if (block.encoded.empty()) wanted.push_back(block.ref.hash);
  }
  const std::vector<Location> locations = locations_of(context_.store.read(), wanted);
  Faults reported_when_filling;
  const std::map<Digest, std::string> read = context_.vault.read_blocks(locations, reported_when_filling);
  Writer writer = context_.store.write();
  writer.require_space_check();
  for (Queued& block : std::exchange(queue_, {})) {
    const auto chunk = read.find(block.ref.hash);
    if (block.encoded.empty()) block.encoded = encode_absent(block.ref.hash, block.ref.size);
    if (!blocks::add(writer, block.ref.hash, chunk != read.end() ? chunk->second : block.encoded,
                     blocks::Loose::received))
      throw Error(ENODATA, "a block was pruned during the transfer");
  }
  note_all_verified(writer, locations, read);
  writer.commit();
  queued_.clear();
  queued_size_ = 0;
}

}  // namespace trlmdb::replication::bucket
