#include "engine/storage/environment.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <lmdb.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <functional>
#include <set>
#include <shared_mutex>
#include <thread>

#include "engine/base/codec.hpp"
#include "engine/base/file.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"
#include "engine/storage/data_file.hpp"
#include "engine/storage/page_buffers.hpp"
#include "engine/storage/spill.hpp"

namespace trlmdb {
namespace {

using Running = std::unique_ptr<MDB_txn, std::function<void(MDB_txn*)>>;

constexpr int resize_attempts = 2000;

MDB_envinfo info_of(MDB_env* env) {
  MDB_envinfo info;
  mdb_env_info(env, &info);
  return info;
}

}  // namespace

// LMDB's locks belong to the process, so a second open in it would silently break the first.
struct Environment::Claim {
  explicit Claim(const StoreLocation& location)
      : name(fmt::format("{} {}", ::getpid(),
                         std::filesystem::weakly_canonical(location.data_file()).native())) {
    const std::lock_guard lock(mutex);
    if (!names().insert(name).second) {
      throw Error(EBUSY, printable(location.path) + " is already open in this process");
    }
  }
  Claim(const Claim&) = delete;
  Claim& operator=(const Claim&) = delete;
  ~Claim() {
    const std::lock_guard lock(mutex);
    names().erase(name);
  }

  // Never destroyed: a C program may close its store from an exit handler.
  static std::set<std::string>& names() {
    static auto* const all = new std::set<std::string>;
    return *all;
  }

  static inline std::mutex mutex;
  std::string name;
};

Environment::Environment(StoreLocation location, bool read_only, mode_t mode)
    : location_(std::move(location)),
      side_files_(location_.side_file({})),
      read_only_(read_only),
      claim_(std::make_unique<Claim>(location_)),
      env_(nullptr, mdb_env_close) {
  const bool is_new = !file_exists(location_.data_file());
  if (read_only && !is_new) view_guard_ = data_file::guard_read_only_view(location_);
  data_file::inspect(location_);
  env_ = data_file::open(location_, read_only ? MDB_RDONLY : 0, mode);
  if (!read_only) data_file::refuse_if_viewed(location_);
  ::fcntl(data_descriptor(), F_SETFD, FD_CLOEXEC);
  MDB_stat stat;
  mdb_env_stat(env_.get(), &stat);
  page_size_ = stat.ms_psize;
  wanted_map_size_ = map_size_ = address_limit_ = info_of(env_.get()).me_mapsize;
  free_dead_readers();
  open_tables();
  if (!read_only) give_to_folder_owner(location_.lock_file());
  if (is_new) {
    give_to_folder_owner(location_.data_file());
    sync_folder(folder_of(location_.data_file()));
  }
}

Environment::~Environment() {
  for (MDB_txn* txn : spare_readers_) mdb_txn_abort(txn);
}

Environment::Handles Environment::find_tables(MDB_txn* txn, unsigned flags) const {
  Handles found{};
  for (size_t table = 0; table < table_count; table++) {
    const int result =
        mdb_dbi_open(txn, data_file::table_name(static_cast<Table>(table)), flags, &found[table]);
    if (result != MDB_NOTFOUND) check(result, "open the tables of");
  }
  check(spill::open_table(txn, flags == MDB_CREATE, found.back()), "open the tables of");
  return found;
}

void Environment::open_tables() {
  // A reader first, so that opening a complete store never waits for a writer.
  Running reader(begin_read(), std::bind_front(&Environment::end_read, this));
  format_ = data_file::check_format(reader.get(), location_);
  const Handles found = find_tables(reader.get(), 0);
  check(mdb_txn_commit(reader.release()), "open");
  map_guard_.unlock_shared();
  std::ranges::copy(found, handles_.begin());
  if (!read_only_ && format_ != 1 && std::ranges::count(found, 0U) > 0) upgrade();
}

void Environment::upgrade() {
  Running writer(begin_write(), std::bind_front(&Environment::end_write, this));
  const uint32_t format = data_file::check_format(writer.get(), location_);
  const Handles found = find_tables(writer.get(), MDB_CREATE);
  const auto set_row = [&](std::string_view name, std::string row) {
    MDB_val key{name.size(), const_cast<char*>(name.data())};
    MDB_val value{row.size(), row.data()};
    check(mdb_put(writer.get(), found[static_cast<size_t>(Table::meta)], &key, &value, 0), "create");
  };
  if (format == 0) set_row(Secrets::row, with_checksum(random_bytes(sizeof(Secrets))));
  if (format == 1) set_row(migration_row, Encoder().u64(0).take());
  set_row(data_file::format_row, Encoder().u32(format_version).take());
  commit(writer.release());
  std::ranges::copy(found, handles_.begin());
  format_ = format_version;
}

uint32_t Environment::stored_format() {
  const Running reader(begin_read(), std::bind_front(&Environment::end_read, this));
  return data_file::check_format(reader.get(), location_);
}

bool Environment::try_resize_map(uint64_t bytes) {
  const std::unique_lock alone(map_guard_, std::try_to_lock);
  if (!alone) return false;
  bytes = std::max<uint64_t>(bytes, (info_of(env_.get()).me_last_pgno + 1) * page_size_);
  // LMDB gives up the old map first, and cannot go on if it then gets no new one.
  if (const uint64_t more = bytes - std::min<uint64_t>(bytes, map_size_); more > 0) {
    void* const probe = ::mmap(nullptr, more, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (probe == MAP_FAILED) return false;
    ::munmap(probe, more);
  }
  check(mdb_env_set_mapsize(env_.get(), bytes), "map");
  map_size_ = bytes;
  return true;
}

int Environment::begin_or_renew_reader(MDB_txn*& txn) {
  for (auto& spare : spare_readers_) {
    txn = spare.exchange(nullptr);
    if (txn == nullptr) continue;
    if (mdb_txn_renew(txn) == 0) return 0;
    mdb_txn_abort(txn);
  }
  const int result = mdb_txn_begin(env_.get(), nullptr, MDB_RDONLY, &txn);
  if (result != MDB_READERS_FULL) return result;
  free_dead_readers();
  return mdb_txn_begin(env_.get(), nullptr, MDB_RDONLY, &txn);
}

MDB_txn* Environment::begin(unsigned flags) {
  for (int attempt = 0;; attempt++) {
    map_guard_.lock_shared();
    MDB_txn* txn = nullptr;
    const int result =
        flags == MDB_RDONLY ? begin_or_renew_reader(txn) : mdb_txn_begin(env_.get(), nullptr, 0, &txn);
    if (result == 0) return txn;
    map_guard_.unlock_shared();
    if (result == EAGAIN) {
      throw Error(EAGAIN, fmt::format("cannot read {}: a process in another container has it open under the "
                                      "same process id, {}, which LMDB cannot tell from this one",
                                      printable(location_.path), ::getpid()));
    }
    // Another process, with a higher limit, has grown the file past this one's map.
    if (result != MDB_MAP_RESIZED || attempt == resize_attempts)
      check(result, flags == MDB_RDONLY ? "read" : "write to");
    if (!try_resize_map(wanted_map_size_)) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

MDB_txn* Environment::begin_read() {
  return begin(MDB_RDONLY);
}

void Environment::end_read(MDB_txn* txn) noexcept {
  const std::shared_lock ends_here(map_guard_, std::adopt_lock);
  mdb_txn_reset(txn);
  for (auto& spare : spare_readers_) {
    if (MDB_txn* empty = nullptr; spare.compare_exchange_strong(empty, txn)) return;
  }
  mdb_txn_abort(txn);
}

void Environment::apply_size_limit() {
  if (wanted_map_size_ != map_size_) try_resize_map(wanted_map_size_);
}

MDB_txn* Environment::begin_write() {
  // A killed reader would keep every page freed from now on.
  free_dead_readers();
  apply_size_limit();
  for (int round = 0;; round++) {
    MDB_txn* const txn = begin(0);
    const uint64_t mark = scrub_mark(txn);
    if (!has_written_.exchange(true) || round == page_buffers::rounds_to_reach_all) scrub_mark_ = mark;
    if (mark == scrub_mark_) return txn;
    page_buffers::overwrite(txn, handle(Table::meta), page_size_);
    end_write(txn);
  }
}

uint64_t Environment::scrub_mark(MDB_txn* txn) const {
  MDB_val key{scrub_row.size(), const_cast<char*>(scrub_row.data())};
  MDB_val value;
  if (handle(Table::meta) == 0 || mdb_get(txn, handle(Table::meta), &key, &value) != 0) return 0;
  return checksum({static_cast<const char*>(value.mv_data), value.mv_size});
}

void Environment::end_write(MDB_txn* txn) noexcept {
  mdb_txn_abort(txn);
  map_guard_.unlock_shared();
}

void Environment::write_out_pages(MDB_txn* txn) const {
  check(spill::write_out(txn, handles_.back()), "write to");
}

uint64_t Environment::last_commit() const {
  const std::shared_lock mapped(map_guard_);
  return info_of(env_.get()).me_last_txnid;
}

void Environment::commit(MDB_txn* txn) {
  const std::lock_guard lock(committing_);
  const int result = mdb_txn_commit(txn);
  map_guard_.unlock_shared();
  if (result == EIO) {
    // LMDB also reports a short write so, which is how a full disk usually shows.
    std::error_code unknown;
    const auto disk = std::filesystem::space(current_location().data_file(), unknown);
    if (disk.available < (uint64_t{1} << 20)) check(ENOSPC, "commit to");
  }
  check(result, "commit to");
}

void Environment::await_commit_in_progress() {
  { const std::lock_guard wait_for_own_commit(committing_); }
  // Another process writes its meta page a moment before it lets readers use it.
  for (int attempt = 0; attempt < 1000; attempt++) {
    const uint64_t written = last_commit();
    MDB_txn* const txn = begin_read();
    const bool visible = mdb_txn_id(txn) >= written;
    end_read(txn);
    if (visible) return;
    std::this_thread::sleep_for(std::chrono::microseconds(100 + 10 * attempt));
  }
}

StoreLocation Environment::current_location() const {
  std::string path = side_files_.path();
  path.pop_back();
  return {std::move(path), location_.single_file};
}

void Environment::free_dead_readers() {
  mdb_reader_check(env_.get(), nullptr);
}

int Environment::data_descriptor() const {
  int descriptor = -1;
  mdb_env_get_fd(env_.get(), &descriptor);
  return descriptor;
}

uint64_t Environment::allocated_size() const {
  const std::shared_lock mapped(map_guard_);
  return (info_of(env_.get()).me_last_pgno + 1) * page_size_;
}

void Environment::check(int result, const char* action) const {
  if (result != 0) data_file::check(result, action, location_);
}

}  // namespace trlmdb
