#include "transaction.hpp"

#include <lmdb.h>

#include <utility>

#include "text.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view ledger_row = "ledger";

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
                    &ledger.stored_chunk_bytes,   &ledger.beyond_original};
}

}  // namespace

RowCursor::RowCursor(const Environment& environment, MDB_txn* txn, Table table) : environment_(environment) {
  if (const unsigned handle = environment.handle(table)) {
    environment.check(mdb_cursor_open(txn, handle, &cursor_), "read");
  }
}

RowCursor::~RowCursor() {
  mdb_cursor_close(cursor_);
}

std::optional<Row> RowCursor::move(int operation, std::string_view key) {
  if (cursor_ == nullptr) return std::nullopt;
  MDB_val found = to_val(key);
  MDB_val value;
  const int result = mdb_cursor_get(cursor_, &found, &value, static_cast<MDB_cursor_op>(operation));
  if (result == MDB_NOTFOUND) return std::nullopt;
  environment_.check(result, "read");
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
      mode_(mode),
      txn_(mode == Mode::read ? environment.begin_read() : environment.begin_write()) {}

Transaction::Transaction(Transaction&& other) noexcept
    : environment_(other.environment_),
      secrets_(other.secrets_),
      mode_(other.mode_),
      txn_(std::exchange(other.txn_, nullptr)),
      ledger_(other.ledger_),
      ledger_edited_(other.ledger_edited_) {}

Transaction::~Transaction() {
  if (txn_ == nullptr) return;
  if (mode_ == Mode::read) {
    environment_.end_read(txn_);
  } else {
    mdb_txn_abort(txn_);
  }
}

std::optional<std::string_view> Transaction::row(Table table, std::string_view key) const {
  const unsigned handle = environment_.handle(table);
  if (handle == 0) return std::nullopt;
  MDB_val wanted = to_val(key);
  MDB_val value;
  const int result = mdb_get(txn_, handle, &wanted, &value);
  if (result == MDB_NOTFOUND) return std::nullopt;
  environment_.check(result, "read");
  return to_view(value);
}

uint64_t Transaction::row_count(Table table) const {
  MDB_stat stat{};
  if (const unsigned handle = environment_.handle(table)) {
    environment_.check(mdb_stat(txn_, handle, &stat), "read");
  }
  return stat.ms_entries;
}

uint64_t Transaction::used_size() const {
  uint64_t pages = 0;
  for (size_t table = 0; table < table_count; table++) {
    MDB_stat stat{};
    environment_.check(mdb_stat(txn_, environment_.handle(static_cast<Table>(table)), &stat), "read");
    pages += stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages;
  }
  return pages * environment_.page_size();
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
  // LMDB shows its table of readers only as text: a process, a thread and a transaction on each line.
  uint64_t oldest = id();
  const auto note_reader = [](const char* line, void* result) {
    std::string_view text = line;
    text = text.substr(text.rfind(' ') + 1);
    auto& least = *static_cast<uint64_t*>(result);
    least = std::min(least, parse_number(text.substr(0, text.size() - 1)).value_or(least));
    return 0;
  };
  mdb_reader_list(mdb_txn_env(txn_), note_reader, &oldest);
  if (oldest + 2 >= id()) return 0;

  // The free list's rows are keyed by the transaction that freed the pages, and begin with their count.
  MDB_cursor* cursor = nullptr;
  environment_.check(mdb_cursor_open(txn_, 0, &cursor), "read");
  size_t first = oldest;
  MDB_val key{sizeof first, &first};
  MDB_val pages;
  uint64_t total = 0;
  for (auto move = MDB_SET_RANGE; mdb_cursor_get(cursor, &key, &pages, move) == 0; move = MDB_NEXT) {
    size_t count = 0;
    std::memcpy(&count, pages.mv_data, sizeof count);
    total += count;
  }
  mdb_cursor_close(cursor);
  return total * environment_.page_size();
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
    for (uint64_t* field : fields_of(ledger)) *field = in.u64();
  }
  return ledger_.emplace(ledger);
}

Ledger& Transaction::edit_ledger() {
  ledger_edited_ = true;
  return const_cast<Ledger&>(ledger());
}

std::optional<std::string_view> Transaction::find_block(const Digest& hash) const {
  const auto number = row(Table::blocks, view(hash));
  return number && !number->empty() ? row(Table::block_data, *number) : std::nullopt;
}

bool Transaction::put(Table table, std::string_view key, std::string_view value, unsigned flags) {
  MDB_val stored_key = to_val(key);
  MDB_val stored_value = to_val(value);
  const int result = mdb_put(txn_, environment_.handle(table), &stored_key, &stored_value, flags);
  if (result == MDB_KEYEXIST) return false;
  environment_.check(result, "write to");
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

bool Transaction::erase_row(Table table, std::string_view key) {
  MDB_val unwanted = to_val(key);
  const int result = mdb_del(txn_, environment_.handle(table), &unwanted, nullptr);
  if (result == MDB_NOTFOUND) return false;
  environment_.check(result, "write to");
  return true;
}

void Transaction::commit() {
  if (ledger_edited_) {
    Encoder out(sizeof(Ledger) + 4);
    for (const uint64_t* field : fields_of(edit_ledger())) out.u64(*field);
    set_row(Table::meta, ledger_row, with_checksum(out.take()));
  }
  environment_.commit(std::exchange(txn_, nullptr));
}

}  // namespace trlmdb
