#include "engine/storage/transaction.hpp"

#include <lmdb.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <utility>

#include "engine/base/text.hpp"
#include "engine/storage/free_list.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view ledger_row = "ledger";
constexpr uint64_t max_changed_size = uint64_t{64} << 20;
constexpr uint64_t tolerated_memory = uint64_t{96} << 20;

uint64_t anonymous_memory() {
  uint64_t mapped = 0;
  uint64_t resident = 0;
  uint64_t shared = 0;
  if (!(std::ifstream("/proc/self/statm") >> mapped >> resident >> shared)) return UINT64_MAX;
  return (resident - shared) * static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
}

MDB_val to_val(std::string_view bytes) {
  return {bytes.size(), const_cast<char*>(bytes.empty() ? "" : bytes.data())};
}
std::string_view to_view(const MDB_val& value) {
  return {static_cast<const char*>(value.mv_data), value.mv_size};
}

// In stored order.
auto fields_of(Ledger& ledger) {
  return std::array{&ledger.last_position.number, &ledger.chain,           &ledger.journal_sequence,
                    &ledger.journal_offset,       &ledger.indexed_stamps,  &ledger.live_files,
                    &ledger.live_folders,         &ledger.live_bytes,      &ledger.versions,
                    &ledger.version_bytes,        &ledger.bytes_in_blocks, &ledger.chunk_bytes,
                    &ledger.stored_chunk_bytes,   &ledger.beyond_original, &ledger.live_digest,
                    &ledger.absent_bytes};
}

}  // namespace

RowCursor::RowCursor(const Transaction& txn, Table table) : txn_(txn), table_(table) {
  if (const unsigned handle = txn.environment_.handle(table)) {
    txn.environment_.check(mdb_cursor_open(txn.txn_, handle, &cursor_), "read");
  }
}

RowCursor::~RowCursor() {
  mdb_cursor_close(cursor_);
}

std::optional<Row> RowCursor::move(int operation, std::string_view key) {
  if (cursor_ == nullptr || txn_.is_emptied(table_)) return std::nullopt;
  MDB_val found = to_val(key);
  MDB_val value;
  const int result = mdb_cursor_get(cursor_, &found, &value, static_cast<MDB_cursor_op>(operation));
  if (result == MDB_NOTFOUND) return std::nullopt;
  txn_.environment_.check(result, "read");
  return Row{to_view(found), to_view(value)};
}

std::optional<Row> RowCursor::at_or_after(std::string_view key) {
  return move(key.empty() ? MDB_FIRST : MDB_SET_RANGE, key);
}

std::optional<Row> RowCursor::after(std::string_view key) {
  const auto row = at_or_after(key);
  return row && row->key == key ? next() : row;
}

std::optional<Row> RowCursor::before(std::string_view key) {
  return at_or_after(key) ? previous() : last();
}
std::optional<Row> RowCursor::last() {
  return move(MDB_LAST);
}
std::optional<Row> RowCursor::next() {
  return move(MDB_NEXT);
}
std::optional<Row> RowCursor::previous() {
  return move(MDB_PREV);
}

Transaction::Transaction(Environment& environment, const Secrets& secrets, Mode mode)
    : environment_(environment),
      secrets_(secrets),
      workspaces_(mode == Mode::read ? nullptr : std::make_unique<std::array<Workspace, table_count>>()),
      txn_(mode == Mode::read ? environment.begin_read() : environment.begin_write()) {}

Transaction::Transaction(Transaction&& other) noexcept
    : environment_(other.environment_),
      secrets_(other.secrets_),
      workspaces_(std::move(other.workspaces_)),
      txn_(std::exchange(other.txn_, nullptr)),
      kept_(std::move(other.kept_)),
      ledger_(other.ledger_),
      ledger_edited_(other.ledger_edited_) {}

Transaction::~Transaction() {
  if (txn_ == nullptr) return;
  if (workspaces_) {
    environment_.end_write(txn_);
  } else {
    environment_.end_read(txn_);
  }
}

Transaction::Workspace& Transaction::workspace(Table table) const {
  if (!workspaces_ || txn_ == nullptr) environment_.check(EACCES, "write to");
  Workspace& workspace = (*workspaces_)[static_cast<size_t>(table)];
  if (workspace.cursor == nullptr) {
    environment_.check(mdb_cursor_open(txn_, environment_.handle(table), &workspace.cursor), "write to");
  }
  return workspace;
}

bool Transaction::is_emptied(Table table) const {
  return workspaces_ && (*workspaces_)[static_cast<size_t>(table)].hidden_row;
}

std::optional<std::string_view> Transaction::row(Table table, std::string_view key) const {
  const unsigned handle = environment_.handle(table);
  if (handle == 0 || is_emptied(table)) return std::nullopt;
  MDB_val wanted = to_val(key);
  MDB_val value;
  const int result = workspaces_ ? mdb_cursor_get(workspace(table).cursor, &wanted, &value, MDB_SET)
                                 : mdb_get(txn_, handle, &wanted, &value);
  if (result == MDB_NOTFOUND) return std::nullopt;
  environment_.check(result, "read");
  return to_view(value);
}

uint64_t Transaction::row_count(Table table) const {
  MDB_stat stat{};
  if (const unsigned handle = environment_.handle(table)) {
    environment_.check(mdb_stat(txn_, handle, &stat), "read");
  }
  return is_emptied(table) ? 0 : stat.ms_entries;
}

uint64_t Transaction::used_size(Table table) const {
  MDB_stat stat{};
  if (const unsigned handle = environment_.handle(table))
    environment_.check(mdb_stat(txn_, handle, &stat), "read");
  return (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) * environment_.page_size();
}

uint64_t Transaction::used_size() const {
  uint64_t size = 0;
  for (size_t table = 0; table < table_count; table++) size += used_size(static_cast<Table>(table));
  return size;
}

// One folder's path is usually hashed many times in a row.
ShortHash Transaction::hash(std::string_view bytes) const {
  struct Remembered {
    HashKey key;
    ShortHash hash;
    size_t size;
    std::array<char, 128> bytes;
  };
  thread_local std::array<Remembered, 4> remembered{};
  Remembered& slot = remembered[bytes.size() % remembered.size()];
  if (slot.key == secrets_.hash_key && std::string_view(slot.bytes.data(), slot.size) == bytes) {
    return slot.hash;
  }
  const ShortHash result = short_hash(secrets_.hash_key, bytes);
  if (bytes.size() <= slot.bytes.size()) {
    slot.key = secrets_.hash_key;
    slot.hash = result;
    slot.size = bytes.copy(slot.bytes.data(), bytes.size());
  }
  return result;
}

uint64_t Transaction::id() const {
  return mdb_txn_id(txn_);
}

uint64_t Transaction::size_held_by_readers() const {
  return free_list::pages_held_by_readers(txn_) * environment_.page_size();
}

std::vector<free_list::Run> Transaction::reusable_pages() const {
  return free_list::reusable(txn_);
}

std::vector<free_list::Run> Transaction::free_pages() const {
  return free_list::all(txn_);
}

uint64_t Transaction::oldest_reader() const {
  return free_list::oldest_reader(txn_);
}

bool Transaction::has_sound_free_list() const {
  return free_list::is_sound(txn_);
}

void Transaction::replace_ledger(const Ledger& ledger) {
  ledger_ = ledger;
  ledger_edited_ = true;
}

const Ledger& Transaction::ledger() const {
  if (ledger_) return *ledger_;
  Ledger ledger;
  if (const auto stored = row(Table::meta, ledger_row)) {
    Decoder in(verified(*stored));
    for (uint64_t* field : fields_of(ledger)) *field = in.done() ? 0 : in.u64();
  }
  return ledger_.emplace(ledger);
}

Ledger& Transaction::edit_ledger() {
  ledger_edited_ = true;
  return const_cast<Ledger&>(ledger());
}

std::optional<std::string_view> Transaction::find_block(const Digest& hash) const {
  const auto number = row(Table::blocks, view(hash));
  if (!number || number->empty()) return std::nullopt;
  // What stands for an absent chunk is small enough to take the number's place.
  return number->size() == sizeof(uint64_t) ? row(Table::block_data, *number) : number;
}

bool Transaction::put(Table table, std::string_view key, std::string_view value, unsigned flags) {
  Workspace& work = workspace(table);
  const bool replaces_hidden = work.hidden_row == key;
  MDB_val stored_key = to_val(key);
  MDB_val stored_value = to_val(value);
  const int result = mdb_cursor_put(work.cursor, &stored_key, &stored_value, work.hidden_row ? 0 : flags);
  if (result == MDB_KEYEXIST) return false;
  environment_.check(result, "write to");
  changed_size_ += environment_.page_size() + value.size();
  if (replaces_hidden) work.hidden_row.reset();
  erase_hidden_row(table);
  return true;
}

void Transaction::set_row(Table table, std::string_view key, std::string_view value) {
  put(table, key, value, 0);
}

bool Transaction::add_row(Table table, std::string_view key, std::string_view value) {
  return put(table, key, value, MDB_NOOVERWRITE);
}

bool Transaction::append_row(Table table, std::string_view key, std::string_view value) {
  return put(table, key, value, MDB_APPEND) || add_row(table, key, value);
}

uint64_t Transaction::append_numbered_row(Table table, std::string_view value) {
  const auto last = rows(table).last();
  const uint64_t number = last ? Decoder(last->key).u64() + 1 : 0;
  append_row(table, view(big_endian(number)), value);
  return number;
}

bool Transaction::erase_row(Table table, std::string_view key) {
  if (row_count(table) <= 1) {
    if (!row(table, key)) return false;
    workspace(table).hidden_row = key;
    return true;
  }
  return erase(table, key);
}

void Transaction::erase_rows(Table table, std::string_view prefix) {
  while (true) {
    const auto row = rows(table).at_or_after(prefix);
    if (!row || !row->key.starts_with(prefix)) return;
    erase_row(table, std::string(row->key));
  }
}

bool Transaction::erase(Table table, std::string_view key) {
  MDB_val unwanted = to_val(key);
  const int result = mdb_del(txn_, environment_.handle(table), &unwanted, nullptr);
  if (result == MDB_NOTFOUND) return false;
  environment_.check(result, "write to");
  changed_size_ += environment_.page_size();
  // Merging pages has moved it. A fresh one depends on none of that.
  mdb_cursor_close(std::exchange(workspace(table).cursor, nullptr));
  return true;
}

void Transaction::erase_hidden_row(Table table) {
  if (is_emptied(table)) erase(table, std::exchange(workspace(table).hidden_row, std::nullopt).value());
}

// Only when it is really needed: LMDB before 0.9.25 leaks a list for each transaction that writes out early.
void Transaction::bound_memory() {
  if (changed_size_ < next_memory_check_) return;
  next_memory_check_ = changed_size_ + max_changed_size / 4;
  const uint64_t size = used_size();
  if (size_before_changes_ == 0) size_before_changes_ = size;
  // Each change copies at most one page, and no page is copied twice.
  const uint64_t in_memory =
      size - std::min(size, size_before_changes_) + std::min(changed_size_, size_before_changes_);
  if (in_memory < max_changed_size || anonymous_memory() < tolerated_memory) return;
  environment_.write_out_pages(txn_);
  changed_size_ = next_memory_check_ = 0;
  size_before_changes_ = size;
}

void Transaction::commit() {
  for (size_t table = 0; table < table_count; table++) erase_hidden_row(static_cast<Table>(table));
  if (ledger_edited_) {
    Encoder out(sizeof(Ledger) + 4);
    for (const uint64_t* field : fields_of(edit_ledger())) out.u64(*field);
    set_row(Table::meta, ledger_row, with_checksum(out.take()));
  }
  environment_.commit(std::exchange(txn_, nullptr));
}

}  // namespace trlmdb
