#pragma once

#include <mutex>
#include <optional>

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Whether a store is as its last writer left it, or may have been put back to an earlier state.
//
// A writer id must never name two histories, and nothing on the store's disk can prove that: a
// rollback takes it along. So each commit leaves a witness in the machine's memory, and an id is used
// again only while the store matches it.
namespace trlmdb {

// What a node must allow for before it trusts its list of members.
enum class Doubt : char {
  none = 0,
  unproved = '?',  // There is no witness, as after a reboot.
  restored = '!',  // The store is a backup, or the witness has seen a later state.
};

// Tells the copies of one store apart, as far as their files differ.
enum class CopyId : uint64_t {};

// Thread-safe.
class Continuity {
 public:
  static constexpr std::string_view doubt_row = "doubt";

  // With a `seed`, as in a simulation, new ids follow from it.
  Continuity(const StoreLocation& location, const Secrets& secrets, std::optional<uint32_t> seed);

  CopyId copy() const { return copy_; }

  // The first call judges `txn`. A step of the clock gives a new id: the whole machine may have been
  // put back, with its memory.
  WriterId writer(const Transaction& txn);

  // Leaves the witness, and records in the store what the first call of writer() found.
  void before_commit(Transaction& txn);
  void after_commit();

 private:
  struct Witness;

  std::optional<Witness> read_witness() const;
  void judge(const Ledger& ledger);

  uint64_t store_tag_;
  CopyId copy_;
  uint64_t next_id_;
  std::mutex mutex_;
  File witnesses_;  // Not open where there is no shared memory. Then each process has an id of its own.
  std::optional<WriterId> writer_;
  int64_t boot_time_ = 0;
  Doubt unrecorded_ = Doubt::none;
};

Doubt recorded_doubt(const Transaction& txn);
void record_doubt(Transaction& txn, Doubt doubt);

}  // namespace trlmdb
