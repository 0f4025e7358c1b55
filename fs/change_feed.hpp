#pragma once

#include <functional>
#include <string>
#include <vector>

#include "engine/index/arrivals.hpp"
#include "fs/types.hpp"

// The arrival log as `trlmdb watch` reads it. Users who cannot open the store get their pages from
// the mount, as the file .trlmdb/changes-CURSOR, with only what they may read.
namespace trlmdb::fs {

inline constexpr std::string_view change_feed_prefix = "changes-";

struct ChangePage {
  struct Item {
    Position position;
    Operation op;
    bool is_conflict = false;  // It is a side of one that is listed now.
  };

  std::vector<Item> items;
  Position reached;  // The next page begins after this.
  Position end;      // The log's last position.

  static ChangePage read(const Transaction& txn, Position after,
                         const std::function<bool(const Operation&)>& shows);
  static ChangePage read_for(const Transaction& txn, Position after, const Options& options,
                             const Caller& caller);

  std::string encode() const;
  static ChangePage decode(std::string_view bytes);
};

}  // namespace trlmdb::fs
