#include "replication/bucket/sync/pack_writer.hpp"

#include "engine/content/chunks.hpp"
#include "replication/bucket/sync/block_download.hpp"
#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t max_blocks_in_a_pack = 8192;
constexpr size_t max_packs_under_way = 2;  // While another is sealed.

}  // namespace

bool PackWriter::is_needed(const BlockRef& ref) const {
  return !ref.is_hole() && !unrecorded_.contains(ref.hash) &&
         !catalog::is_whole_in(context_.store.read(), ref.hash, epoch_);
}

std::map<Digest, std::string> PackWriter::load_chunks(const std::vector<Digest>& hashes) const {
  std::map<Digest, std::string> loaded;
  std::vector<Digest> absent;
  const auto load_stored = [&](const std::vector<Digest>& wanted) {
    const Transaction txn = context_.store.read();
    for (const Digest& hash : wanted) {
      std::string scratch;
      if (!txn.find_block(hash)) throw Error(ENODATA, "a version was pruned while it was being sent");
      chunks::is_absent(txn, hash) ? absent.push_back(hash)
                                   : void(loaded[hash] = txn.export_block(hash, scratch).value());
    }
  };
  load_stored(hashes);
  if (absent.empty()) return loaded;
  Faults lost;
  loaded.merge(read_chunks(context_.store, context_.vault, absent, lost));
  std::erase_if(absent, [&](const Digest& hash) { return loaded.contains(hash); });
  if (!absent.empty()) context_.ask_peers(absent, context_.vault.patience().cancelled);
  load_stored(std::exchange(absent, {}));
  return loaded;
}

// Says whether all below them is then in the bucket, or on its way.
bool PackWriter::add_children(const std::vector<BlockRef>& children) {
  bool is_whole = true;
  std::vector<Digest> wanted;
  for (const BlockRef& ref : children) {
    if (!is_needed(ref)) continue;
    if (ref.level == 0) {
      wanted.push_back(ref.hash);
      continue;
    }
    List list{ref.hash, std::string(context_.store.read().find_block(ref.hash).value_or("")), false};
    if (list.encoded.empty()) throw Error(ENODATA, "a version was pruned while it was being sent");
    list.is_partial = !add_children(BlockView(ref.hash, list.encoded).children());
    is_whole &= !list.is_partial;
    const auto known = list.is_partial ? catalog::find_block(context_.store.read(), ref.hash) : std::nullopt;
    if (known && known->used_in == epoch_) continue;
    if (!list.is_partial) unrecorded_.insert(ref.hash);
    lists_size_ += list.encoded.size();
    lists_.push_back(std::move(list));
    send_if_full();
  }
  const std::map<Digest, std::string> loaded = load_chunks(wanted);
  for (const Digest& hash : wanted) {
    const auto chunk = loaded.find(hash);
    is_whole &= chunk != loaded.end();
    if (chunk != loaded.end() && unrecorded_.insert(hash).second) seal(hash, chunk->second, false);
  }
  send_if_full();
  return is_whole;
}

void PackWriter::seal(const Digest& hash, std::string_view encoded, bool is_partial) {
  if (open_.locations.empty()) open_.pack.id = {epoch_, context_.random()};
  const uint64_t offset = open_.sealed.size();
  context_.vault.key().seal(open_.sealed, open_.pack.id.name(), encoded);
  open_.locations.push_back({hash, open_.pack.id, offset, open_.sealed.size() - offset, is_partial});
}

void PackWriter::send_if_full() {
  if (open_.sealed.size() + lists_size_ >= usual_object_size ||
      open_.locations.size() + lists_.size() >= max_blocks_in_a_pack)
    send();
}

void PackWriter::send() {
  open_.pack.lists_start = open_.sealed.size();
  for (const List& list : std::exchange(lists_, {})) seal(list.hash, list.encoded, list.is_partial);
  lists_size_ = 0;
  open_.pack.size = open_.sealed.size();
  if (open_.locations.empty()) return;
  under_way_.push_back(
      std::async(context_.launch, [&vault = context_.vault, sent = std::exchange(open_, {})]() mutable {
        vault.write_pack(sent.pack.id, sent.sealed);
        return std::move(sent);
      }));
  if (under_way_.size() > max_packs_under_way) await_oldest();
}

// The next pack takes over its buffer.
void PackWriter::await_oldest() {
  Contents arrived = under_way_.front().get();
  under_way_.pop_front();
  context_.commit(
      [&](Writer& writer) { catalog::add_unannounced(writer, {arrived.pack}, arrived.locations); });
  for (const Location& location : arrived.locations) unrecorded_.erase(location.hash);
  open_.sealed = std::move(arrived.sealed);
  open_.sealed.clear();
  on_pack_();
}

void PackWriter::finish() {
  send();
  while (!under_way_.empty()) await_oldest();
}

}  // namespace trlmdb::replication::bucket
