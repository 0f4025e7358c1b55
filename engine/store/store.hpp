#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string>

#include "engine/content/early_chunks.hpp"
#include "engine/model/append_tips.hpp"
#include "engine/storage/locks.hpp"
#include "engine/storage/space.hpp"
#include "engine/store/set_aside.hpp"
#include "engine/store/writer.hpp"

namespace trlmdb {

struct StoreOptions {
  enum class Create {
    never,
    in_empty_folder,  // Makes the folder too, with mode 0700.
    in_any_folder,    // As LMDB does.
  };

  Create create = Create::never;
  bool read_only = false;
  bool single_file = false;
  mode_t mode = 0600;
  std::optional<uint64_t> max_size{};  // For this process. By default, the store's own.

  // For simulations.
  std::function<Instant()> clock = Instant::now;
  std::optional<uint32_t> environment_id{};
  // A store of format 1 then stays so until something has to be written, as after a crash.
  bool migrates_when_written = false;
};

// An open store. Thread-safe, and any number of processes may have it open, each once.
// Transactions must end before it is destroyed.
// The tag makes a program that was compiled against another layout fail to link, before it can do harm.
class [[gnu::abi_tag("format2")]] Store {
 public:
  // Sees every write that was acknowledged before the call. Throws, and changes nothing, if `path`
  // is not a store or is of a newer format.
  explicit Store(const std::string& path, const StoreOptions& options = {});

  // Never waits. A mount's writes show here once they are committed.
  Transaction read() const { return {environment_, secrets_, Transaction::Mode::read}; }

  // Waits for the write lock, then takes in the journal and whatever the original has added.
  Writer write();

  // For repair, which cannot rely on the indexes that taking in needs.
  Writer write_without_catching_up();

  // Commits what write() would take in, if there is any.
  void catch_up();
  // Commits deletes or pruning, ahead of the journal if there is no room for both. `work` may run twice.
  void make_room(const std::function<void(Writer&)>& work);

  SetAside& set_aside() { return set_aside_; }
  const SetAside& set_aside() const { return set_aside_; }
  // Commits what has been set aside, as far as it fits. Returns the files that more room would not help.
  std::vector<std::string> retry_set_aside();

  Author author(const Transaction& txn) const;
  CopyId copy_id() const { return continuity_->copy(); }
  // The name in new versions: the replicator's, or else the host's.
  std::string node_name(const Transaction& txn) const;
  void set_node_name(std::string_view name);
  // Makes this process's max_size that of every writer.
  void publish_max_size();

  // Makes this process the one that appends to the journal, until the result is closed.
  // Empty if another is. Recovers what an earlier one left.
  std::optional<File> try_own_journal();

  const StoreLocation& location() const { return environment_.location(); }
  StoreLocation current_location() const { return environment_.current_location(); }
  const Anchor& side_files() const { return environment_.side_files(); }
  bool read_only() const { return environment_.read_only(); }
  Environment& environment() const { return environment_; }
  StampSource& stamps() { return stamps_; }
  AppendTips& append_tips() { return append_tips_; }
  Space& space() { return space_; }
  Locks& locks() { return locks_; }
  EarlyChunks& early_chunks() { return early_chunks_; }

  static bool exists(const std::string& path) { return file_exists(StoreLocation{path}.data_file()); }

 private:
  std::optional<File> open_journal() const;
  static bool has_leftovers(const Transaction& txn, const std::optional<File>& journal);
  void recover(std::optional<Writer> first);
  void adopt(Writer first);
  void migrate();

  File compaction_guard_;
  mutable Environment environment_;
  Locks locks_;
  File user_lock_;
  Secrets secrets_;
  mutable std::optional<Continuity> continuity_;
  std::string host_name_;
  StampSource stamps_;
  Space space_;
  SetAside set_aside_;
  EarlyChunks early_chunks_;
  AppendTips append_tips_;
  std::mutex migrating_;
};

}  // namespace trlmdb
