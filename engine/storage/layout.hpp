#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/hash.hpp"

// What a store consists of: its files, and the tables in its data file.
namespace trlmdb {

// LMDB's named databases. docs/store-format.md gives their rows.
enum class Table : uint8_t {
  time_to_key,
  time_to_data,
  key_to_time,
  nodes,
  node_time,
  meta,
  arrivals,
  checkpoints,
  history,
  tree,
  long_keys,
  lineage,
  conflicts,
  blocks,
  block_data,
  block_uses,
  loose_blocks,
  drafts,
  snapshots,
  bookmarks,
  gaps,
  barriers,
  cluster,
  places,
  directives,
  locals,
  packs,
  bundles,
  purged,
  writers,
  remote,
  cache,
};
inline constexpr size_t table_count = static_cast<size_t>(Table::cache) + 1;
inline constexpr uint32_t format_version = 2;
// A row of Table::meta, there until the indexes that are new in format 2 cover all history.
inline constexpr std::string_view migration_row = "migration";

// A row of Table::meta, there while the node is a read-only member of a cluster.
inline constexpr std::string_view read_only_member_row = "read_only_member";

// A row of Table::meta. When it changes, each process clears the page buffers that LMDB keeps for it.
inline constexpr std::string_view scrub_row = "scrub";

// A row of Table::meta, there while the node has a bucket: the position up to which that holds its log.
// Empty if the bucket must be read again.
inline constexpr std::string_view uploaded_row = "uploaded";
inline constexpr std::string_view compaction_folder = "compacting";

// Where a store's files are: in a folder, or beside one file as with MDB_NOSUBDIR.
struct StoreLocation {
  std::string path;
  bool single_file = false;

  std::string data_file() const { return single_file ? path : path + "/data.mdb"; }
  std::string lock_file() const { return single_file ? path + "-lock" : path + "/lock.mdb"; }
  std::string side_file(std::string_view name) const {
    return (path + (single_file ? '-' : '/')).append(name);
  }
};

// Random at a store's creation, and never sent to a peer.
struct Secrets {
  static constexpr std::string_view row = "secrets";

  HashKey hash_key{};
  uint64_t journal_salt = 0;
};

}  // namespace trlmdb
