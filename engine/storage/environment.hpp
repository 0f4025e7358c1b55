#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>

#include "engine/base/anchor.hpp"
#include "engine/storage/layout.hpp"
#include "engine/storage/map_guard.hpp"

struct MDB_env;
struct MDB_txn;

namespace trlmdb {

// An LMDB environment with the store's tables open. Thread-safe; one per store in a process.
class Environment {
 public:
  // Creates what is missing, unless it is read-only or of format 1. A data file that is foreign, cut short or
  // of a newer format is refused before anything is written.
  Environment(StoreLocation location, bool read_only, mode_t mode);
  ~Environment();
  Environment(const Environment&) = delete;
  Environment& operator=(const Environment&) = delete;

  const StoreLocation& location() const { return location_; }  // As it was opened.
  StoreLocation current_location() const;
  const Anchor& side_files() const { return side_files_; }
  bool read_only() const { return read_only_; }

  // The format that it was opened in. 0 for a store of the original that is open for reading.
  uint32_t format() const { return format_; }
  uint32_t stored_format();  // Another process may have upgraded it since.
  // Makes it a store of the present format, with its new tables empty. No process may be using it as
  // format 1.
  void upgrade();

  // Zero for a table that the store lacks.
  unsigned handle(Table table) const { return handles_[static_cast<size_t>(table)]; }

  MDB_txn* begin_read();
  void end_read(MDB_txn* txn) noexcept;
  MDB_txn* begin_write();
  void end_write(MDB_txn* txn) noexcept;     // Aborts it.
  void write_out_pages(MDB_txn* txn) const;  // Ahead of the commit, to free their memory.
  void commit(MDB_txn* txn);

  // The map's end is what stops LMDB from growing the file. It moves there before the next write that
  // finds no transaction open in this process.
  void limit_size(uint64_t bytes) { wanted_map_size_ = bytes - bytes % page_size_; }
  void apply_size_limit();                                   // Now, if it can.
  uint64_t address_limit() const { return address_limit_; }  // What the process can afford to map.
  uint64_t last_commit() const;

  // Returns once a commit that has begun to write, in any process, can be seen by a new reader.
  void await_commit_in_progress();

  void free_dead_readers();
  int data_descriptor() const;
  uint64_t page_size() const { return page_size_; }
  uint64_t allocated_size() const;  // Up to the last page in use, free ones included.

  // Throws an LMDB result other than success, naming the store.
  void check(int result, const char* action) const;

 private:
  struct Claim;

  using Handles = std::array<unsigned, table_count + 1>;  // The last is for spilling.

  Handles find_tables(MDB_txn* txn, unsigned flags) const;
  void open_tables();
  MDB_txn* begin(unsigned flags);
  int begin_or_renew_reader(MDB_txn*& txn);
  bool try_resize_map(uint64_t bytes);
  uint64_t scrub_mark(MDB_txn* txn) const;

  StoreLocation location_;
  Anchor side_files_;
  bool read_only_;
  std::unique_ptr<Claim> claim_;
  File view_guard_;
  std::unique_ptr<MDB_env, void (*)(MDB_env*)> env_;
  uint64_t page_size_ = 0;
  mutable MapGuard map_guard_;
  uint64_t address_limit_ = 0;
  std::atomic<uint64_t> map_size_ = 0;
  std::atomic<uint64_t> wanted_map_size_ = 0;
  std::atomic<uint32_t> format_ = 0;
  std::array<std::atomic<unsigned>, table_count + 1> handles_{};
  std::mutex committing_;
  std::atomic<bool> has_written_ = false;
  std::atomic<uint64_t> scrub_mark_ = 0;                  // For which the page buffers were last cleared.
  std::array<std::atomic<MDB_txn*>, 4> spare_readers_{};  // Reset, and much cheaper to renew than to make.
};

}  // namespace trlmdb
