#include "engine/storage/data_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <lmdb.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include "engine/base/codec.hpp"
#include "engine/base/file.hpp"
#include "engine/base/text.hpp"
#include "engine/storage/free_list.hpp"

namespace trlmdb::data_file {
namespace {

constexpr unsigned max_readers = 4096;
constexpr uint64_t view_byte = 0;  // Of the data file.

using Reading = std::unique_ptr<MDB_txn, decltype(&mdb_txn_abort)>;

constexpr uint64_t lock_file_size = (uint64_t{max_readers} + 64) * 64;

static_assert(sizeof(size_t) == 8, "trlmdb maps its whole store, which needs a 64-bit address space");

// The map costs only address space, so it is made larger than the store can get. Under `ulimit -v`, half
// is left for all else.
uint64_t map_size_for(const StoreLocation& location) {
  struct statvfs disk {};
  const bool known = ::statvfs(folder_of(location.data_file()).c_str(), &disk) == 0;
  const uint64_t gibibytes = known ? disk.f_blocks * disk.f_frsize >> 30 : 0;
  rlimit address_space{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(RLIMIT_AS, &address_space);
  return std::min<uint64_t>(std::clamp<uint64_t>(2 * gibibytes, 64, 16384) << 30,
                            address_space.rlim_cur / 2 >> 20 << 20);
}

// LMDB maps its lock file, and touching a page that the disk has no room for would kill the process.
// Whatever fails here is left for LMDB to report.
void prepare_files(const StoreLocation& location, mode_t mode) {
  for (const std::string& path : {location.data_file(), location.lock_file()}) {
    const int descriptor = ::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, mode);
    if (descriptor < 0) return;
    const File file(descriptor, path);
    file.overwrite_in_place();
    if (path == location.lock_file() && file.size() == 0)
      ::fallocate(descriptor, FALLOC_FL_KEEP_SIZE, 0, lock_file_size);
  }
}

// LMDB does not write last pages that it freed again, so a short file is whole if all that it lacks
// is free. Finding out may read past the end, which kills, so a child process does it.
void check_length(MDB_txn* txn, const StoreLocation& location, uint64_t file_size) {
  MDB_envinfo info;
  MDB_stat stat;
  mdb_env_info(mdb_txn_env(txn), &info);
  mdb_env_stat(mdb_txn_env(txn), &stat);
  const uint64_t pages = info.me_last_pgno + 1;
  const uint64_t present = file_size / stat.ms_psize;
  if (present >= pages) return;

  const pid_t child = ::fork();
  if (child < 0) throw_errno("cannot examine", location.data_file());
  if (child == 0) {
    for (const int fault : {SIGBUS, SIGSEGV, SIGABRT}) std::signal(fault, [](int) { ::_exit(1); });
    ::_exit(free_list::pages_from(txn, present) == pages - present ? 0 : 1);
  }
  int status = 0;
  while (::waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
  if (status == 0) return;
  throw Error(MDB_CORRUPTED,
              fmt::format("{} is truncated: it has {} of its {} bytes. Restore it from a backup, or "
                          "move the store away and let a peer refill a new one",
                          printable(location.data_file()), file_size, pages * stat.ms_psize));
}

}  // namespace

const char* table_name(Table table) {
  static constexpr std::array<const char*, table_count> names{"db_time_to_key", "db_time_to_data",
                                                              "db_key_to_time", "db_nodes",
                                                              "db_node_time",   "meta",
                                                              "arrivals",       "checkpoints",
                                                              "history",        "tree",
                                                              "long_keys",      "lineage",
                                                              "conflicts",      "blocks",
                                                              "block_data",     "block_uses",
                                                              "loose_blocks",   "drafts",
                                                              "snapshots",      "bookmarks",
                                                              "gaps",           "barriers",
                                                              "cluster",        "places",
                                                              "directives",     "locals",
                                                              "packs",          "bundles",
                                                              "purged",         "writers",
                                                              "remote",         "cache"};
  return names.at(static_cast<size_t>(table));
}

void check(int result, const char* action, const StoreLocation& location) {
  if (result == 0) return;
  const bool damaged = result == MDB_INVALID || result == MDB_CORRUPTED || result == MDB_PAGE_NOTFOUND;
  if (result == MDB_MAP_FULL) {
    throw Error(ENOSPC, printable(location.path) +
                            " has reached its max_size, or what `ulimit -v` lets it map. Prune its history, "
                            "or raise the limit");
  }
  throw Error(result == EDQUOT ? ENOSPC : result,
              fmt::format("cannot {} {}: {}{}", action, printable(location.path), mdb_strerror(result),
                          damaged ? ". The data file is damaged, or is not a store's" : ""));
}

Handle open(const StoreLocation& location, unsigned flags, mode_t mode) {
  if ((flags & MDB_RDONLY) == 0) prepare_files(location, mode);
  flags |= MDB_NOTLS | (location.single_file ? unsigned{MDB_NOSUBDIR} : 0);
  for (uint64_t map_size = map_size_for(location);; map_size /= 2) {
    MDB_env* created = nullptr;
    check(mdb_env_create(&created), "open", location);
    Handle env(created, mdb_env_close);
    mdb_env_set_maxdbs(created, table_count + 1);
    mdb_env_set_maxreaders(created, max_readers);
    mdb_env_set_mapsize(created, map_size);
    const int result = mdb_env_open(created, location.path.c_str(), flags, mode);
    // Sanitizers and `ulimit -v` leave less address space.
    if ((result == ENOMEM || result == EINVAL) && map_size > (uint64_t{1} << 26)) continue;
    check(result, "open", location);
    return env;
  }
}

uint32_t check_format(MDB_txn* txn, const StoreLocation& location) {
  MDB_dbi table = 0;
  const auto open_table = [&](Table wanted) {
    const int result = mdb_dbi_open(txn, table_name(wanted), 0, &table);
    if (result != MDB_NOTFOUND && result != MDB_INCOMPATIBLE) check(result, "read", location);
    return result == 0;
  };
  if (!open_table(Table::time_to_key)) {
    MDB_stat all;
    check(mdb_dbi_open(txn, nullptr, 0, &table), "read", location);
    check(mdb_stat(txn, table, &all), "read", location);
    if (all.ms_entries == 0) return 0;
    throw Error(MDB_INCOMPATIBLE, fmt::format("{} is not a trlmdb store: its data file is damaged, or holds "
                                              "another program's LMDB database",
                                              printable(location.path)));
  }
  if (!open_table(Table::meta)) return 0;
  MDB_val key{format_row.size(), const_cast<char*>(format_row.data())};
  MDB_val value;
  const int result = mdb_get(txn, table, &key, &value);
  check(result == MDB_NOTFOUND ? MDB_CORRUPTED : result, "read the format version of", location);
  const uint32_t version = Decoder({static_cast<const char*>(value.mv_data), value.mv_size}).u32();
  if (version <= format_version) return version;
  throw Error(MDB_VERSION_MISMATCH, fmt::format("{} has format version {}, and this trlmdb reads up to {}. "
                                                "Use a newer trlmdb",
                                                printable(location.path), version, format_version));
}

void inspect(const StoreLocation& location) {
  const auto file = File::open_existing(location.data_file(), O_RDONLY);
  // Reading without LMDB's locks is safe only while nobody writes.
  if (!file || file->size() == 0 || is_open_elsewhere(location)) return;
  const Handle env = open(location, MDB_RDONLY | MDB_NOLOCK, 0);
  MDB_txn* begun = nullptr;
  check(mdb_txn_begin(env.get(), nullptr, MDB_RDONLY, &begun), "read", location);
  const Reading txn(begun, mdb_txn_abort);
  check_length(begun, location, file->size());
  check_format(begun, location);
}

File guard_read_only_view(const StoreLocation& location) {
  if (::access(location.data_file().c_str(), W_OK) == 0 || errno != EROFS) return {};
  File file(location.data_file(), O_RDONLY);
  file.lock(view_byte, File::Lock::shared);
  if (!is_open_elsewhere(location)) return file;
  throw Error(EBUSY, printable(location.path) +
                         " is a read-only view of a store that is in use, and reading it here could give "
                         "damaged data. Read it through a writable path, or close it everywhere first");
}

void refuse_if_viewed(const StoreLocation& location) {
  if (!File(location.data_file(), O_RDONLY).locked_by_another(view_byte)) return;
  throw Error(EBUSY, printable(location.path) +
                         " is being read through a read-only view, which writing would disturb. Try again "
                         "when that has ended");
}

void undo_compaction(const StoreLocation& location) {
  std::error_code ignored;
  std::filesystem::remove_all(location.side_file(compaction_folder), ignored);
  const File file(location.data_file(), O_RDWR);
  ::fallocate(file.fd(), FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(file.size()));
}

bool is_open_elsewhere(const StoreLocation& location) {
  const auto locks = File::open_existing(location.lock_file(), O_RDONLY);
  return locks && locks->locked_by_another(0);
}

}  // namespace trlmdb::data_file
