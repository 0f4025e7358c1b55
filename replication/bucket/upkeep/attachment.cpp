#include "replication/bucket/upkeep/attachment.hpp"

#include <algorithm>

#include "engine/content/cache_queue.hpp"
#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t max_segments_tried = 8;

std::vector<Listed> first_segments(const Vault& vault) {
  std::vector<Listed> objects = vault.list_page(folder::log, {}).objects;
  std::erase_if(objects, [](const Listed& object) { return !SegmentId::parse(object.name); });
  objects.resize(std::min(objects.size(), max_segments_tried));
  return objects;
}

}  // namespace

void claim(const Vault& vault) {
  const Error in_use(
      EEXIST,
      "the bucket is in use at this prefix. Give its recovery key with --key -, or choose another prefix");
  if (vault.owner() != Vault::Owner::nobody || !first_segments(vault).empty()) throw Error(in_use);
  vault.write_mark();
  if (vault.list_page(folder::keys, {}).objects.size() <= 1) return;
  vault.remove(vault.mark_name());
  throw Error(in_use);
}

void verify_key(const Vault& vault, const Store* store) {
  const Vault::Owner owner = vault.owner();
  // The mark may be what the bucket has lost. The first node to notice writes it again.
  if (owner == Vault::Owner::this_key && is_sound([&] { vault.verify_mark(); })) return;
  const std::vector<Listed> segments = first_segments(vault);
  const auto opens = [&](const Listed& segment) { return is_sound([&] { vault.read(segment.name); }); };
  if (owner == Vault::Owner::this_key || std::ranges::any_of(segments, opens)) return;
  if (owner == Vault::Owner::another_key || !segments.empty())
    throw Error(EACCES, "that is not the recovery key of this bucket");
  if (store == nullptr || catalog::standing(store->read()).key_id != vault.key().id())
    throw Error(ENOENT,
                "the bucket holds nothing at this prefix. Check the name, or leave out --key to begin anew");
}

void adopt_key(Store& store, const RecoveryKey& key) {
  store.make_room([&](Writer& writer) {
    if (catalog::standing(writer).key_id == key.id()) return;
    catalog::clear(writer);
    catalog::enter(writer, {});
    catalog::change(writer, [&](catalog::Standing& now) { now.key_id = key.id(); });
  });
}

void forget_bucket(Store& store) {
  store.make_room([](Writer& writer) {
    catalog::clear(writer);
    cache_queue::set_limit(writer, {});
  });
}

}  // namespace trlmdb::replication::bucket
