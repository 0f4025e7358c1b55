#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "engine/base/anchor.hpp"
#include "engine/base/file.hpp"
#include "engine/model/operation.hpp"

namespace trlmdb {

// What processes that share a store tell each other, as locks on single bytes of one empty file.
// A crash releases them all. Thread-safe.
class Locks {
 public:
  enum class Role : uint64_t {
    user = 0,           // Shared by all who have the store open; compaction needs it alone.
    journal = 1,        // The one writable mount.
    daemon = 2,         // The mount that answers on the control socket.
    replicator = 3,     // Whoever speaks for this node.
    building = 4,       // Shared while blocks are stored ahead of the list or version that will name them.
    bucket = 5,         // Whoever keeps the store in step with its bucket.
    bucket_upkeep = 6,  // Whoever prunes or checks that.
  };

  // On read-only media, or without the right to write, there is nobody to tell and no lock is taken.
  Locks(const std::string& path, mode_t mode);

  // Held until the File is closed.
  std::optional<File> try_exclusive(Role role) const;
  File shared(Role role) const;
  bool is_held(Role role) const;

  // A mount shows with its device number which store it serves, since the path in the mount table can go
  // stale.
  File announce_mount(uint64_t device) const;
  static bool is_mount_announced(const std::string& path, uint64_t device);

  // While a copy of it lives, pruning leaves the content alone. Must not outlive the Locks.
  using Pin = std::shared_ptr<void>;
  Pin pin(const Digest& root);
  Pin pin(const Stamp& stamp, const Content& content);

  // Pruning's side. What it has claimed cannot be pinned until it is destroyed.
  class Claims {
   public:
    bool try_claim(const Digest& root) const;
    bool try_claim(const Stamp& stamp, const Content& content) const;
    bool try_claim(Role role) const;

   private:
    friend Locks;
    explicit Claims(File file) : file_(std::move(file)) {}

    File file_;
  };
  Claims claims() const { return Claims(reopen()); }

 private:
  File reopen() const;
  Pin pin_byte(uint64_t byte);

  Anchor place_;
  File file_;
  std::mutex mutex_;
  std::map<uint64_t, size_t> pin_counts_;
};

}  // namespace trlmdb
