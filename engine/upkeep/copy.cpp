#include "engine/upkeep/copy.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "engine/base/text.hpp"
#include "engine/storage/data_file.hpp"
#include "engine/upkeep/pack.hpp"
#include "engine/upkeep/sweep.hpp"

namespace trlmdb {
namespace {

namespace fs = std::filesystem;

constexpr size_t bytes_per_commit = size_t{16} << 20;
constexpr size_t row_overhead = 16;

// A folder for a copy in the making. What an interrupted run left under its name is discarded.
class Workshop {
 public:
  explicit Workshop(std::string path) : path_(std::move(path)) {
    for (const char* name : {"/data.mdb", "/lock.mdb", ""}) std::remove((path_ + name).c_str());
    if (::mkdir(path_.c_str(), 0700) != 0) throw_errno("cannot create", path_);
  }
  Workshop(const Workshop&) = delete;
  Workshop& operator=(const Workshop&) = delete;
  ~Workshop() {
    std::error_code ignored;
    fs::remove_all(path_, ignored);
  }

  StoreLocation location() const { return {path_}; }

 private:
  std::string path_;
};

uint64_t copy_rows(const Transaction& source, const StoreLocation& destination, Doubt doubt,
                   const Progress& progress) {
  Environment environment(destination, false, 0600);
  const uint64_t total = source.used_size();
  uint64_t done = 0;
  for (size_t index = 0; index < table_count; index++) {
    const auto table = static_cast<Table>(index);
    RowCursor rows = source.rows(table);
    for (auto row = rows.at_or_after({}); row;) {
      Transaction target(environment, source.secrets(), Transaction::Mode::write);
      for (const uint64_t until = done + bytes_per_commit; row && done < until; row = rows.next()) {
        if (!target.append_row(table, row->key, row->value)) target.set_row(table, row->key, row->value);
        done += row->key.size() + row->value.size() + row_overhead;
      }
      target.commit();
      progress("copying", done, total);
    }
  }
  if (doubt != Doubt::none) {
    Transaction target(environment, source.secrets(), Transaction::Mode::write);
    record_doubt(target, doubt);
    target.commit();
  }
  return fs::file_size(destination.data_file());
}

// The copy needs room beside the original. Where the disk lacks it, the original lends its free pages.
void lend_free_pages(const Environment& environment, const Transaction& txn) {
  const std::string path = environment.location().data_file();
  if (fs::space(path).available > txn.used_size() + bytes_per_commit || !txn.has_sound_free_list()) return;
  const File file(path, O_RDWR);
  file.truncate(file.size());  // That frees what is allocated behind its end.
  for (const free_list::Run& run : txn.free_pages()) {
    ::fallocate(file.fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                static_cast<off_t>(run.first * environment.page_size()),
                static_cast<off_t>(run.length * environment.page_size()));
  }
}

void rename_durably(const std::string& from, const std::string& to) {
  if (::rename(from.c_str(), to.c_str()) != 0) throw_errno("cannot move the copy to", to);
  sync_folder(folder_of(to));
}

}  // namespace

uint64_t backup(const Store& store, const std::string& destination, const Progress& progress) {
  const fs::path target = fs::weakly_canonical(fs::absolute(destination) / "x").parent_path();
  if (::mkdir(target.c_str(), 0700) != 0 && errno != EEXIST) throw_errno("cannot create", destination);
  const auto is_leftover = [](const fs::directory_entry& entry) {
    return entry.path().filename() == "partial" || entry.path().filename() == "lost+found";
  };
  if (!fs::is_directory(target) || !std::ranges::all_of(fs::directory_iterator(target), is_leftover)) {
    throw Error(EEXIST, printable(destination) + " exists already. Name a new or empty folder");
  }
  const Workshop workshop(target / "partial");
  const uint64_t size = copy_rows(store.read(), workshop.location(), Doubt::restored, progress);
  // The settings get another name, or mounting the backup would start a second node with this one's identity.
  for (const auto& [name, saved] :
       {std::pair{"node.key", "node.key"}, {"trlmdb.conf", "trlmdb.conf.saved"}}) {
    if (const auto file = File::open_existing(store.location().side_file(name), O_RDONLY)) {
      replace_file(target / saved, file->read(file->size()));
    }
  }
  std::vector<std::string> uncommitted = store.set_aside().names();
  // A reader that may not write cannot commit what a crash left. The backup's first user will.
  if (store.read_only()) uncommitted.emplace_back("journal");
  for (const std::string& name : uncommitted) {
    if (const auto file = store.side_files().open_existing(name, O_RDONLY))
      replace_file(target / name, file->read(file->size()));
  }
  rename_durably(workshop.location().data_file(), target / "data.mdb");
  sync_folder(target.parent_path());
  return size;
}

namespace {

// Opening the store commits what a crash left in the journal. Compacting is also the cure for a damaged list
// of free pages, and for a full disk, so it goes on without the rest.
StoreLocation prepare_for_copy(const std::string& path, const Progress& progress) {
  Store store(path);
  if (store.read().has_sound_free_list() && !store.locks().is_held(Locks::Role::journal)) {
    is_sound([&] {
      while_there_is_room([&] { sweep(store, CutTransfers::keep_for_a_day, progress); });
      pack_all(store, progress);
    });
  }
  return store.location();
}

Compaction replace_by_copy(const std::string& path, const Progress& progress) {
  std::error_code missing;
  const uint64_t size_before = fs::file_size(StoreLocation{path}.data_file(), missing);
  const StoreLocation location = prepare_for_copy(path, progress);
  const Locks locks(location.side_file("locks"), 0600);
  const std::optional<File> alone = locks.try_exclusive(Locks::Role::user);
  const auto journal = File::open_existing(location.side_file("journal"), O_RDONLY);
  if (!alone || data_file::is_open_elsewhere(location) || (journal && journal->size() > 0)) {
    throw Error(EBUSY, fmt::format("{} is in use. Compacting needs the store unmounted, and closed by every "
                                   "replicator and program",
                                   printable(path)));
  }
  struct stat old {};
  if (::stat(location.data_file().c_str(), &old) != 0) throw_errno("cannot examine", location.data_file());

  Compaction result{size_before, 0};
  try {
    Environment environment(location, true, 0600);
    const Secrets unused;
    const Transaction source(environment, unused, Transaction::Mode::read);
    lend_free_pages(environment, source);
    const Workshop workshop(location.side_file(compaction_folder));
    result.size_after = copy_rows(source, workshop.location(), Doubt::none, progress);
    const std::string copy = workshop.location().data_file();
    if (::chown(copy.c_str(), old.st_uid, old.st_gid) != 0 ||
        ::chmod(copy.c_str(), old.st_mode & 07777) != 0) {
      throw_errno("cannot keep the owner and mode of", location.data_file());
    }
    std::remove(location.side_file("journal.damaged").c_str());
    rename_durably(copy, location.data_file());
  } catch (const Error& error) {
    data_file::undo_compaction(location);
    if (error.code() != ENOSPC) throw;
    throw Error(ENOSPC, fmt::format("the disk has no room for a compact copy of {}. Prune more, or make the "
                                    "copy on another disk with `trlmdb backup`",
                                    printable(path)));
  }
  // Made anew, they lose btrfs's copy-on-write, as the data file just has.
  for (const std::string& file : {location.lock_file(), location.side_file("journal")})
    std::remove(file.c_str());
  return result;
}

}  // namespace

Compaction compact(const std::string& path, const Progress& progress) {
  // Opening it again takes back the headroom, either way.
  try {
    const Compaction result = replace_by_copy(path, progress);
    Store(path).retry_set_aside();
    return result;
  } catch (const Error& error) {
    if (error.code() == ENOSPC) Store(path).retry_set_aside();
    throw;
  }
}

}  // namespace trlmdb
