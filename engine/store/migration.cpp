#include "engine/store/migration.hpp"

#include <thread>

#include "engine/base/text.hpp"
#include "engine/index/arrivals.hpp"
#include "engine/index/gaps.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/readers.hpp"
#include "engine/storage/data_file.hpp"
#include "engine/storage/locks.hpp"

namespace trlmdb::migration {
namespace {

constexpr size_t arrivals_per_step = 20'000;
constexpr auto patience = std::chrono::seconds(3);  // For a command that is about to end.

// Format 1 recorded no gaps. A file's missing parents show them; for folders and the original's versions,
// all that is known is how far up pruning went.
void infer_gap_below(Transaction& txn, const Operation& version) {
  if (version.kind == Kind::file && !version.bare) return;
  const Stamp mark = lineage::pruned_below(txn, version.path, version.kind);
  if (mark == Stamp{}) return;
  const Stamp below =
      history::before(txn, version.path, version.kind, version.stamp).value_or(history::Item{}).stamp;
  if (mark <= below.successor()) return;
  const Stamp last = std::min(mark, Stamp{Instant{version.stamp.time.ticks - 1}, UINT32_MAX, 0});
  if (below < last)
    gaps::add(txn, version.path, version.kind, {below.successor(), last, {}}, below, version.stamp);
}

// Which amendments went is not known either, only the last of them.
void infer_gap_in_attributes(Transaction& txn, const Operation& amendment) {
  if ((amendment.fields & ~Attributes::time_fields) != 0 &&
      lineage::was_pruned(txn, OperationId{.stamp = amendment.target.successor(),
                                           .kind = amendment.kind,
                                           .action = Action::amend,
                                           .writer = amendment.writer,
                                           .target = amendment.target,
                                           .path = amendment.path})) {
    gaps::add_in_attributes(txn, amendment.path, amendment.target,
                            {amendment.target.successor(), amendment.stamp});
  }
}

void index_arrival(Transaction& txn, const Operation& op) {
  if (!op.is_version()) infer_gap_in_attributes(txn, op);
  if (op.is_version()) infer_gap_below(txn, op);
  readers::add_barriers(txn, op);
}

}  // namespace

void begin(Environment& environment, const File& user_lock) {
  constexpr auto byte = static_cast<uint64_t>(Locks::Role::user);
  const auto share_again = [](const File* file) { file->try_lock(byte, File::Lock::shared); };
  const std::unique_ptr<const File, decltype(share_again)> at_the_end(&user_lock, share_again);
  const auto deadline = std::chrono::steady_clock::now() + patience;
  // Two that want to migrate must not wait for each other.
  user_lock.unlock(byte);
  while (!user_lock.try_lock(byte, File::Lock::exclusive) && environment.stored_format() == 1) {
    if (std::chrono::steady_clock::now() > deadline) {
      throw Error(
          EBUSY,
          printable(environment.location().path) +
              " needs migrating to format 2, but another program is using it as format 1. Unmount it, stop "
              "its replicator and close it everywhere, then try again");
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  environment.upgrade();
  user_lock.lock(byte, File::Lock::shared);
}

bool is_finished(const Transaction& txn) {
  const auto format = txn.row(Table::meta, data_file::format_row);
  return format && Decoder(*format).u32() > 1 && !txn.row(Table::meta, migration_row);
}

void step(Transaction& txn) {
  const auto cursor = txn.row(Table::meta, migration_row);
  if (!cursor) return;
  std::string after(*cursor);
  for (size_t done = 0; done < arrivals_per_step; done++) {
    const auto row = txn.rows(Table::arrivals).after(after);
    if (!row) return void(txn.erase_row(Table::meta, migration_row));
    after = row->key;
    // Damage is for `check` to report, and must not keep the store from opening.
    is_sound([&] { index_arrival(txn, arrivals::decode(*row).operation()); });
  }
  txn.set_row(Table::meta, migration_row, after);
}

}  // namespace trlmdb::migration
