#include "replication/bucket/upkeep/mirror.hpp"

#include <unistd.h>

#include <filesystem>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr std::string_view scratch_folder = "bucket-work";
constexpr size_t blocks_in_a_transaction = 4096;

}  // namespace

Mirror::Folder::Folder(Store& home)
    : role_(home.locks().try_exclusive(Locks::Role::bucket_upkeep)),
      path_(home.side_files().path(scratch_folder)) {
  if (!role_) throw Error(EBUSY, "another command is pruning or checking this store's bucket");
  std::filesystem::remove_all(path_);
  // The store's owner must be able to remove what root leaves behind.
  struct stat store {};
  if (::mkdir(path_.c_str(), 0700) != 0 || ::stat(folder_of(path_).c_str(), &store) != 0 ||
      (::geteuid() == 0 && ::lchown(path_.c_str(), store.st_uid, store.st_gid) != 0))
    throw_errno("cannot create", path_);
}

Mirror::Folder::~Folder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

void Mirror::remove_abandoned(Store& home) {
  const std::string path = home.side_files().path(scratch_folder);
  const auto role = file_exists(path) ? home.locks().try_exclusive(Locks::Role::bucket_upkeep) : std::nullopt;
  std::error_code failure;
  if (role) std::filesystem::remove_all(path, failure);
  if (failure) log(Severity::warning, "cannot remove " + printable(path) + ": " + failure.message());
}

// While it reads, its clock stands at zero, so that versions are as old as their stamps say. As a read-only
// member it adds no versions of its own.
Mirror::Mirror(const Folder& folder, const Context& home, Vault vault, Gaps gaps)
    : store_(folder.path(),
             {.create = StoreOptions::Create::in_empty_folder,
              .clock = [this, &home] { return has_read_ ? home.store.stamps().now() : Instant{}; }}),
      context_{store_, std::move(vault), home.clock, home.random, Context::Role::mirror, home.launch},
      syncer_(context_, cache_, gaps) {
  store_.set_node_name(home.store.node_name(home.store.read()));
  context_.commit([](Writer& writer) { writer.set_row(Table::meta, read_only_member_row, "1"); });
  syncer_.poll();
  has_read_ = true;
}

Mirror::Inventory Mirror::list_packs() const {
  Inventory inventory;
  vault().list(folder::packs, {}, [&](const Listed& object) {
    if (const auto id = PackId::parse(object.name)) inventory[*id] = {object.size, object.age};
  });
  return inventory;
}

Faults Mirror::lost_packs(const Inventory& inventory) const {
  Faults faults;
  catalog::for_each_pack(store_.read(), {}, [&, now = epoch()](const catalog::KnownPack& pack) {
    const auto stored = inventory.find(pack.id);
    if (pack.used_in == now && (stored == inventory.end() || stored->second.size != pack.size))
      faults[pack.id.name()] =
          describe(pack.id.name(), stored == inventory.end() ? Harm::missing : Harm::changed);
    return true;
  });
  return faults;
}

void Mirror::upload_all() {
  while (syncer_.upload() != Syncer::Rest::at_log_end) continue;
}

void for_each_block_in(const Store& store, Epoch epoch,
                       const std::function<void(const catalog::KnownBlock&)>& visit) {
  catalog::for_each_batch_of_blocks(store, blocks_in_a_transaction, [&](const auto& blocks) {
    for (const catalog::KnownBlock& block : blocks) {
      if (block.used_in == epoch) visit(block);
    }
  });
}

}  // namespace trlmdb::replication::bucket
