#include <unistd.h>

#include <condition_variable>
#include <filesystem>
#include <forward_list>
#include <map>
#include <thread>

#include "engine/api/trlmdb.h"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/live_values.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/original.hpp"
#include "engine/store/store.hpp"

using namespace trlmdb;

namespace {

// All handles of a process on one path share this, since LMDB allows only one open.
struct SharedStore {
  SharedStore(const std::string& path, const StoreOptions& options) : store(path, options) {}

  // Whether the original has written since the last indexing. Then only its tables can be relied on.
  bool is_unindexed(const Transaction& txn) {
    if (txn.id() == known_indexed.load(std::memory_order_relaxed)) return false;
    if (original::has_unindexed(txn)) return true;
    known_indexed = txn.id();
    return false;
  }

  Store store;
  std::atomic<uint64_t> known_indexed = 0;
  std::atomic<std::thread::id> writing_thread;
};

}  // namespace

struct trlmdb_env {
  std::shared_ptr<SharedStore> shared;
  bool read_only = false;
};

struct trlmdb_txn {
  trlmdb_txn(std::shared_ptr<SharedStore> store, bool read_only) : shared(std::move(store)) {
    if (read_only) {
      rows = &reader.emplace(shared->store.read());
      unindexed = shared->is_unindexed(*rows);
    } else {
      writer = std::make_unique<Writer>(shared->store.write());
      rows = writer.get();
    }
  }

  std::shared_ptr<SharedStore> shared;
  std::optional<Transaction> reader;
  std::unique_ptr<Writer> writer;
  const Transaction* rows = nullptr;
  bool unindexed = false;
  bool broken = false;
  bool has_lent = false;                // Whether the caller may hold pointers into it.
  std::forward_list<std::string> lent;  // What was returned but does not lie in the map.
  std::vector<trlmdb_cursor*> cursors;
};

struct trlmdb_cursor {
  trlmdb_txn* txn;
  KeyCursor position;
};

namespace {

thread_local std::string last_error;

[[gnu::cold]] int code_of_current_exception() noexcept {
  try {
    try {
      throw;
    } catch (const Error& error) {
      last_error = error.what();
      if (error.code() == ENAMETOOLONG || error.code() == EFBIG) return MDB_BAD_VALSIZE;
      return error.code() == EBADMSG ? MDB_CORRUPTED : error.code();
    } catch (const std::system_error& error) {
      last_error = error.what();
      return error.code().value();
    }
  } catch (const std::bad_alloc&) {
    return ENOMEM;
  } catch (...) {
    return EIO;
  }
}

// The one place where exceptions become codes. `work` returns whether it found what was asked for.
template <class Work>
int guarded(Work work) noexcept {
  try {
    return work() ? 0 : MDB_NOTFOUND;
  } catch (...) {
    return code_of_current_exception();
  }
}

[[noreturn, gnu::cold]] void refuse(int code, const char* reason) {
  throw Error(code, reason);
}

template <class Pointee>
Pointee& required(Pointee* pointer) {
  if (pointer == nullptr) refuse(EINVAL, "an argument is null");
  return *pointer;
}

std::string_view name_in(const char* table) {
  return &required(table);
}

std::string_view bytes_in(const MDB_val* value) {
  if (required(value).mv_size == 0) return "";
  return {&required(static_cast<const char*>(value->mv_data)), value->mv_size};
}

bool on_own_thread(const trlmdb_txn& txn) {
  return !txn.writer || txn.shared->writing_thread == std::this_thread::get_id();
}

const Transaction& readable(trlmdb_txn* txn) {
  if (required(txn).broken) refuse(MDB_BAD_TXN, "the transaction has failed, and must be aborted");
  if (!on_own_thread(*txn)) refuse(EINVAL, "a write transaction belongs to the thread that began it");
  return *txn->rows;
}

const Transaction& indexed(trlmdb_txn* txn) {
  if (required(txn).unindexed && txn->shared->store.read_only()) {
    refuse(ENOTSUP, "open the store for writing once, to index its history");
  }
  return readable(txn);
}

template <class Work>
bool write(trlmdb_txn* txn, Work work) {
  readable(txn);
  if (!txn->writer) refuse(EACCES, "the transaction is read-only");
  txn->broken = true;
  const bool found = work(*txn->writer);
  txn->broken = false;
  if (found) {
    txn->lent.clear();
    txn->has_lent = false;
  }
  return found;
}

// `read` gets a scratch string, and returns bytes that lie in it or in the map.
template <class Read>
bool lend(trlmdb_txn* txn, MDB_val* out, Read read) {
  required(out);
  std::string scratch;
  std::optional<std::string_view> bytes = read(scratch);
  if (!bytes) return false;
  if (!scratch.empty()) bytes = txn->lent.emplace_front(std::move(scratch));
  txn->has_lent = true;
  *out = {bytes->size(), const_cast<char*>(bytes->data())};
  return true;
}

bool get(trlmdb_txn* txn, std::string_view table, std::string_view key, MDB_val* value) {
  const Transaction& rows = readable(txn);
  return lend(txn, value, [&](std::string& scratch) {
    return txn->unindexed ? original::get(rows, Key(table, key), scratch)
                          : values::get(rows, table, key, scratch);
  });
}

bool get_version(trlmdb_txn* txn, const std::optional<history::Item>& item, MDB_val* value) {
  return lend(txn, value, [&](std::string& scratch) -> std::optional<std::string_view> {
    if (!item || !item->stamp.is_put()) return std::nullopt;
    return values::load(*txn->rows, item->stamp, arrivals::operation_at(*txn->rows, item->position).content,
                        scratch);
  });
}

Path path_of(const char* table, const MDB_val* key) {
  return Path::of(Key(name_in(table), bytes_in(key)));
}

Stamp stamp_of(const trlmdb_version& version) {
  return Stamp::decode({reinterpret_cast<const char*>(version.stamp), Stamp::size});
}

int step_through_history(decltype(history::after)& step, trlmdb_txn* txn, const char* table,
                         const MDB_val* key, const trlmdb_version* from, trlmdb_version* version) {
  return guarded([&] {
    const Transaction& rows = indexed(txn);
    required(version);
    const auto item = step(rows, path_of(table, key), Kind::file,
                           from != nullptr ? std::optional(stamp_of(*from)) : std::nullopt);
    if (!item) return false;
    const Operation op = arrivals::operation_at(rows, item->position);
    *version = {};
    std::memcpy(version->stamp, op.stamp.bytes().data(), Stamp::size);
    op.stamp.name().copy(version->name, sizeof version->name - 1);
    op.node.copy(version->node, sizeof version->node - 1);
    version->seconds = op.stamp.time.file_time().seconds;
    version->nanoseconds = op.stamp.time.file_time().nanoseconds;
    version->deleted = op.stamp.is_put() ? 0 : 1;
    version->size = op.content.size;
    return true;
  });
}

int move(trlmdb_cursor* cursor, bool (KeyCursor::*step)(const Transaction&)) {
  return guarded([&] { return (required(cursor).position.*step)(readable(cursor->txn)); });
}

// A reader that may write opens for writing all the same, to recover the journal after a crash. The
// original's stores, which have no file of locks, it leaves as they are.
bool needs_read_only(const StoreLocation& location) {
  return ::access(location.data_file().c_str(), W_OK) != 0 || !file_exists(location.side_file("locks"));
}

class OpenStores {
 public:
  std::shared_ptr<SharedStore> open(const std::string& path, StoreOptions options) {
    const Name name{::getpid(), std::filesystem::weakly_canonical(std::filesystem::absolute(path))};
    std::shared_ptr<SharedStore> shared;
    std::unique_lock lock(mutex_);
    // An entry that has expired is a store that another thread is still closing.
    closed_.wait(lock, [&] { return !stores_.contains(name) || (shared = stores_[name].lock()); });
    if (shared && shared->store.read_only() && !options.read_only) {
      refuse(EBUSY, "this process has the store open with MDB_RDONLY");
    }
    if (shared) return shared;
    options.migrates_when_written = options.read_only;
    options.read_only = options.read_only && needs_read_only({name.second, options.single_file});
    shared.reset(new SharedStore(name.second, options), [this, name](const SharedStore* store) {
      delete store;
      const std::lock_guard guard(mutex_);
      stores_.erase(name);
      closed_.notify_all();
    });
    stores_[name] = shared;
    return shared;
  }

  // Never destroyed: a program may close its store from an exit handler.
  static OpenStores& all() {
    static auto* const stores = new OpenStores;
    return *stores;
  }

 private:
  using Name = std::pair<pid_t, std::string>;

  std::mutex mutex_;
  std::condition_variable closed_;
  std::map<Name, std::weak_ptr<SharedStore>> stores_;
};

// Takes the handle over from the caller.
std::unique_ptr<trlmdb_txn> finish(trlmdb_txn* txn) {
  if (!on_own_thread(required(txn))) {
    refuse(EINVAL, "a write transaction belongs to the thread that began it");
  }
  for (trlmdb_cursor* cursor : txn->cursors) cursor->txn = nullptr;
  if (txn->writer) txn->shared->writing_thread = std::thread::id();
  return std::unique_ptr<trlmdb_txn>(txn);
}

}  // namespace

int trlmdb_env_create(trlmdb_env** env) {
  return guarded([&] {
    trlmdb_env*& out = required(env);
    out = new trlmdb_env;
    return true;
  });
}

int trlmdb_env_set_mapsize(trlmdb_env* env, uint64_t /*size*/) {
  return env == nullptr ? EINVAL : 0;
}

int trlmdb_env_open(trlmdb_env* env, const char* path, unsigned int flags, mdb_mode_t mode) {
  return guarded([&] {
    if (required(env).shared) refuse(EINVAL, "the environment is open already");
    env->read_only = (flags & MDB_RDONLY) != 0;
    env->shared = OpenStores::all().open(&required(path), {.create = StoreOptions::Create::in_any_folder,
                                                           .read_only = env->read_only,
                                                           .single_file = (flags & MDB_NOSUBDIR) != 0,
                                                           .mode = mode});
    return true;
  });
}

void trlmdb_env_close(trlmdb_env* env) {
  delete env;
}

int trlmdb_txn_begin(trlmdb_env* env, unsigned int flags, trlmdb_txn** txn) {
  return guarded([&] {
    trlmdb_txn*& out = required(txn);
    if (!required(env).shared) refuse(EINVAL, "the environment is not open");
    const bool read_only = (flags & MDB_RDONLY) != 0;
    if (!read_only && env->read_only) refuse(EACCES, "the environment is read-only");
    if (!read_only && env->shared->writing_thread == std::this_thread::get_id()) {
      refuse(EDEADLK, "this thread has a write transaction open already");
    }
    out = new trlmdb_txn(env->shared, read_only);
    if (!read_only) env->shared->writing_thread = std::this_thread::get_id();
    return true;
  });
}

int trlmdb_txn_commit(trlmdb_txn* txn) {
  return guarded([&] {
    const auto owned = finish(txn);
    if (owned->broken) refuse(MDB_BAD_TXN, "the transaction had failed");
    if (owned->writer) owned->writer->commit();
    return true;
  });
}

void trlmdb_txn_abort(trlmdb_txn* txn) {
  guarded([&] { return txn == nullptr || finish(txn); });
}

int trlmdb_get(trlmdb_txn* txn, const char* table, MDB_val* key, MDB_val* value) {
  return guarded([&] { return get(txn, name_in(table), bytes_in(key), value); });
}

int trlmdb_put(trlmdb_txn* txn, const char* table, MDB_val* key, MDB_val* value) {
  return guarded([&] {
    const Key extended(name_in(table), bytes_in(key));
    const std::string_view bytes = bytes_in(value);
    if (bytes.size() > max_value_size) refuse(EFBIG, "a value cannot exceed 1 GiB");
    // The value may come from a get, and lie in a page that this put is about to move.
    const std::string copy(required(txn).has_lent ? bytes : "");
    return write(txn, [&](Writer& writer) {
      writer.put(extended, txn->has_lent ? copy : bytes);
      return true;
    });
  });
}

int trlmdb_del(trlmdb_txn* txn, const char* table, MDB_val* key) {
  return guarded([&] {
    const Key extended(name_in(table), bytes_in(key));
    return write(txn, [&](Writer& writer) { return writer.remove(extended); });
  });
}

int trlmdb_table_next(trlmdb_txn* txn, const char* after, const char** table) {
  return guarded([&] {
    required(table);
    const auto next =
        keys::next_table(readable(txn), after != nullptr ? std::optional<std::string>(after) : std::nullopt);
    if (next) *table = txn->lent.emplace_front(*next).c_str();
    return next.has_value();
  });
}

int trlmdb_cursor_open(trlmdb_txn* txn, const char* table, trlmdb_cursor** cursor) {
  return guarded([&] {
    readable(txn);
    required(cursor);
    auto opened = std::make_unique<trlmdb_cursor>(trlmdb_cursor{txn, KeyCursor(name_in(table))});
    txn->cursors.push_back(opened.get());
    *cursor = opened.release();
    return true;
  });
}

void trlmdb_cursor_close(trlmdb_cursor* cursor) {
  if (cursor != nullptr && cursor->txn != nullptr) std::erase(cursor->txn->cursors, cursor);
  delete cursor;
}

int trlmdb_cursor_first(trlmdb_cursor* cursor) {
  return move(cursor, &KeyCursor::first);
}
int trlmdb_cursor_last(trlmdb_cursor* cursor) {
  return move(cursor, &KeyCursor::last);
}
int trlmdb_cursor_next(trlmdb_cursor* cursor) {
  return move(cursor, &KeyCursor::next);
}
int trlmdb_cursor_prev(trlmdb_cursor* cursor) {
  return move(cursor, &KeyCursor::previous);
}

int trlmdb_cursor_seek(trlmdb_cursor* cursor, MDB_val* key) {
  return guarded([&] { return required(cursor).position.seek(readable(cursor->txn), bytes_in(key)); });
}

int trlmdb_cursor_get(trlmdb_cursor* cursor, MDB_val* key, MDB_val* value) {
  return guarded([&] {
    const Transaction& rows = readable(required(cursor).txn);
    required(key);
    const auto& current = cursor->position.current();
    if (!current) refuse(EINVAL, "the cursor is not at a key");
    const auto stamp = keys::newest(rows, current->key);
    if (!stamp || !stamp->is_put()) return false;
    if (value != nullptr && !get(cursor->txn, current->key.table(), current->key.key(), value)) return false;
    // The stored copy of the key outlives the cursor's next move.
    return lend(cursor->txn, key, [&](std::string& scratch) -> std::optional<std::string_view> {
      const auto stored = rows.row(Table::time_to_key, view(stamp->bytes()));
      if (!stored && locals::find(rows, Path::of(current->key)))
        return current->key.key().empty() ? "" : std::string_view(scratch = current->key.key());
      if (stored != current->key.extended()) refuse(EBADMSG, "db_time_to_key is damaged");
      return stored.value_or("").substr(current->key.table().size() + 1);
    });
  });
}

int trlmdb_version_next(trlmdb_txn* txn, const char* table, MDB_val* key, const trlmdb_version* from,
                        trlmdb_version* version) {
  return step_through_history(history::after, txn, table, key, from, version);
}

int trlmdb_version_prev(trlmdb_txn* txn, const char* table, MDB_val* key, const trlmdb_version* from,
                        trlmdb_version* version) {
  return step_through_history(history::before, txn, table, key, from, version);
}

int trlmdb_get_version(trlmdb_txn* txn, const char* table, MDB_val* key, const trlmdb_version* version,
                       MDB_val* value) {
  return guarded([&] {
    return get_version(
        txn,
        history::find_version(indexed(txn), path_of(table, key), Kind::file, stamp_of(required(version))),
        value);
  });
}

int trlmdb_get_at(trlmdb_txn* txn, const char* table, MDB_val* key, int64_t seconds, uint32_t nanoseconds,
                  MDB_val* value) {
  return guarded([&] {
    if (nanoseconds >= 1'000'000'000) refuse(EINVAL, "there are too many nanoseconds");
    const Moment moment = Moment::at(FileTime{seconds, nanoseconds});
    return get_version(txn, history::version_at(indexed(txn), path_of(table, key), Kind::file, moment),
                       value);
  });
}

const char* trlmdb_last_error(void) {
  return last_error.c_str();
}

const char* trlmdb_library_version(void) {
  return TRLMDB_VERSION;
}
