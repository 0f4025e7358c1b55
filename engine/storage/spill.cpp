#include "engine/storage/spill.hpp"

#include <lmdb.h>

#include <array>
#include <memory>

namespace trlmdb::spill {
namespace {

constexpr size_t more_than_any_transaction = size_t{1} << 30;

int put_row(MDB_txn* txn, unsigned table, size_t claimed_count) {
  MDB_cursor* opened = nullptr;
  if (const int result = mdb_cursor_open(txn, table, &opened)) return result;
  const std::unique_ptr<MDB_cursor, decltype(&mdb_cursor_close)> cursor(opened, mdb_cursor_close);
  char byte = 0;
  MDB_val key{1, &byte};
  std::array<MDB_val, 2> values{{{1, &byte}, {claimed_count, nullptr}}};
  // Without the row, LMDB would go on to read all that was claimed.
  if (MDB_val found = values[0]; claimed_count > 1 && mdb_cursor_get(opened, &key, &found, MDB_GET_BOTH) != 0)
    return 0;
  key = {1, &byte};
  const int result = mdb_cursor_put(opened, &key, values.data(), MDB_MULTIPLE | MDB_NODUPDATA);
  return result == MDB_KEYEXIST ? 0 : result;
}

}  // namespace

int open_table(MDB_txn* txn, bool create, unsigned& table) {
  table = 0;
  const int result =
      mdb_dbi_open(txn, "spill", MDB_DUPSORT | MDB_DUPFIXED | (create ? unsigned{MDB_CREATE} : 0), &table);
  if (result != 0) return result == MDB_NOTFOUND ? 0 : result;
  return create ? put_row(txn, table, 1) : 0;
}

int write_out(MDB_txn* txn, unsigned table) {
  return table == 0 ? 0 : put_row(txn, table, more_than_any_transaction);
}

}  // namespace trlmdb::spill
