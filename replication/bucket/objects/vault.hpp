#pragma once

#include <functional>
#include <map>
#include <span>

#include "replication/bucket/objects/format.hpp"
#include "replication/bucket/objects/key.hpp"
#include "replication/bucket/objects/object_store.hpp"

namespace trlmdb::replication::bucket {

// What could not be read, by the object's name.
using Faults = std::map<std::string, std::string>;

// A bucket as those with the key see it. Cheap to copy, and thread-safe; it borrows the ObjectStore.
// An object that is missing, changed, cut or in another's place throws EBADMSG with its name.
class Vault {
 public:
  Vault(ObjectStore& objects, RecoveryKey key, Patience patience = {})
      : objects_(&objects), key_(std::move(key)), patience_(std::move(patience)) {}

  Vault with(Patience patience) const { return {*objects_, key_, std::move(patience)}; }
  const RecoveryKey& key() const { return key_; }
  const Patience& patience() const { return patience_; }

  // A whole object, compressed and sealed. The first returns its size.
  uint64_t write(const std::string& name, std::string_view plain) const;
  struct Opened {
    std::string plain;
    uint64_t size;
  };
  Opened read(const std::string& name) const;

  void write_pack(const PackId& id, std::string_view sealed) const {
    objects_->put(id.name(), sealed, patience_);
  }
  std::string read_range(const PackId& id, ByteRange range) const;
  // `sealed` begins at `start` in the block's pack. The result is the block as a store takes it.
  std::string open_block(const Location& location, std::string_view sealed, uint64_t start) const;

  // With few requests, where they lie together. Those that cannot be read are left out, and explained.
  std::map<Digest, std::string> read_blocks(std::vector<Location> locations, Faults& faults) const;

  Page list_page(const std::string& prefix, const std::string& after) const {
    return objects_->list(prefix, after, patience_);
  }
  // Returns how many pages there were.
  size_t list(const std::string& prefix, const std::string& after,
              const std::function<void(const Listed&)>& visit) const;
  void remove(const std::string& name) const { objects_->remove(name, patience_); }

  // Whose bucket this is, by the object that marks it.
  enum class Owner { nobody, this_key, another_key };
  Owner owner() const;
  std::string mark_name() const { return folder::keys + key_.id(); }
  void verify_mark() const;  // Also throws EPROTONOSUPPORT for a later format.
  void write_mark() const;

 private:
  std::optional<std::string> unseal(const Location& location, std::string_view sealed, uint64_t start) const;
  // Says whether all are sound, and adds none otherwise.
  bool open_together(std::span<const Location> locations, std::string_view sealed,
                     std::map<Digest, std::string>& blocks) const;

  ObjectStore* objects_;
  RecoveryKey key_;
  Patience patience_;
};

enum class Harm { missing, changed };
std::string describe(const std::string& name, Harm harm);
[[noreturn]] void throw_damaged(const std::string& name, Harm harm);

// Runs `work`, and notes damage under the object's name. Says whether there was none.
bool attempt_reading(const std::string& name, Faults& faults, const std::function<void()>& work);

}  // namespace trlmdb::replication::bucket
