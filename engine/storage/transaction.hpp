#pragma once

#include <array>
#include <forward_list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "engine/model/block.hpp"
#include "engine/model/position.hpp"
#include "engine/storage/environment.hpp"
#include "engine/storage/free_list.hpp"

struct MDB_cursor;

namespace trlmdb {

// What a store has reached, and how much it holds. One row, rewritten by each commit.
struct Ledger {
  Position last_position;
  uint64_t chain = 0;  // A running hash of the log up to last_position.
  uint64_t journal_sequence = 0;
  uint64_t journal_offset = 0;
  uint64_t indexed_stamps = 0;  // Fewer than db_time_to_key's rows after the original has written.

  uint64_t live_files = 0;
  uint64_t live_folders = 0;
  uint64_t live_bytes = 0;
  uint64_t versions = 0;
  uint64_t version_bytes = 0;
  uint64_t bytes_in_blocks = 0;     // What versions refer to, counted each time.
  uint64_t chunk_bytes = 0;         // Each distinct chunk once,
  uint64_t stored_chunk_bytes = 0;  // and after compression.
  uint64_t beyond_original = 0;     // Versions of files that the original cannot hold.
  uint64_t live_digest = 0;         // See tree::digest(). Zero until a replicator has asked for it.
  uint64_t absent_bytes = 0;        // The part of chunk_bytes that is only in a bucket.

  bool operator==(const Ledger&) const = default;
};

// Views into LMDB: valid until the transaction ends or next writes.
struct Row {
  std::string_view key;
  std::string_view value;
};

class Transaction;

// Must be destroyed before its transaction ends or moves.
class RowCursor {
 public:
  RowCursor(const RowCursor&) = delete;
  RowCursor& operator=(const RowCursor&) = delete;
  ~RowCursor();

  std::optional<Row> at_or_after(std::string_view key);  // An empty key finds the first row.
  std::optional<Row> after(std::string_view key);
  std::optional<Row> before(std::string_view key);
  std::optional<Row> last();
  std::optional<Row> next();
  std::optional<Row> previous();

 private:
  friend class Transaction;
  RowCursor(const Transaction& txn, Table table);
  std::optional<Row> move(int operation, std::string_view key = {});

  const Transaction& txn_;
  Table table_;
  MDB_cursor* cursor_ = nullptr;
};

// One consistent state of a store, as rows. The engine's modules give the rows their meaning.
// Aborts unless committed. A writing one must stay on the thread that began it.
class Transaction : public BlockSource {
 public:
  enum class Mode { read, write };

  Transaction(Environment& environment, const Secrets& secrets, Mode mode);
  Transaction(Transaction&& other) noexcept;
  Transaction& operator=(Transaction&&) = delete;
  ~Transaction() override;

  std::optional<std::string_view> row(Table table, std::string_view key) const;
  RowCursor rows(Table table) const { return {*this, table}; }
  uint64_t row_count(Table table) const;
  uint64_t used_size() const;  // Bytes in pages that are not free.
  uint64_t used_size(Table table) const;
  uint64_t size_held_by_readers() const;  // Free pages that old readers still see. For readers only.
  std::vector<free_list::Run> reusable_pages() const;  // For readers only.
  std::vector<free_list::Run> free_pages() const;      // For readers only.
  uint64_t oldest_reader() const;                      // For readers only.
  bool has_sound_free_list() const;                    // For readers only.
  uint64_t id() const;                                 // Equal for readers of the same state.
  const Ledger& ledger() const;
  const Secrets& secrets() const { return secrets_; }
  ShortHash hash(std::string_view bytes) const;
  std::optional<std::string_view> find_block(const Digest& hash) const override;

  // Holds bytes that are in no row until the transaction ends.
  std::string_view keep(std::string bytes) const { return kept_.emplace_front(std::move(bytes)); }

  void set_row(Table table, std::string_view key, std::string_view value);
  bool add_row(Table table, std::string_view key, std::string_view value);     // False if it exists.
  bool append_row(Table table, std::string_view key, std::string_view value);  // Likewise; fills pages.
  uint64_t append_numbered_row(Table table, std::string_view value);  // Its key is the last row's plus one.
  bool erase_row(Table table, std::string_view key);
  void erase_rows(Table table, std::string_view prefix);
  Ledger& edit_ledger();
  void replace_ledger(const Ledger& ledger);  // Also one that cannot be read.

  // Lets a large transaction's pages go to the file early. Like a write, it ends the life of every Row.
  void bound_memory();

  // Durable when it returns. Ends the transaction even if it throws.
  void commit();

 private:
  friend RowCursor;

  // What a writer keeps for each table.
  struct Workspace {
    // Spares the search from the root when a row is near the one before. LMDB frees it.
    MDB_cursor* cursor = nullptr;

    // LMDB cannot reuse an emptied table's page within the transaction, so a table that is emptied
    // over and over would cost a page each time. Its last row stays, hidden, until another comes.
    std::optional<std::string> hidden_row;
  };

  Workspace& workspace(Table table) const;
  bool is_emptied(Table table) const;
  bool put(Table table, std::string_view key, std::string_view value, unsigned flags);
  bool erase(Table table, std::string_view key);
  void erase_hidden_row(Table table);

  Environment& environment_;
  const Secrets& secrets_;
  std::unique_ptr<std::array<Workspace, table_count>> workspaces_;  // A reader has none.
  MDB_txn* txn_;
  mutable std::forward_list<std::string> kept_;
  mutable std::optional<Ledger> ledger_;
  bool ledger_edited_ = false;
  uint64_t changed_size_ = 0;  // An upper bound on the pages that it holds in memory.
  uint64_t next_memory_check_ = uint64_t{16} << 20;
  uint64_t size_before_changes_ = 0;
};

}  // namespace trlmdb
