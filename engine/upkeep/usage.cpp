#include "engine/upkeep/usage.hpp"

#include <set>

#include "engine/content/blocks.hpp"
#include "engine/content/packs.hpp"
#include "engine/index/arrivals.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb {
namespace {

uint64_t share_of(const Transaction& txn, std::initializer_list<Table> tables, Table counted) {
  uint64_t size = 0;
  for (const Table table : tables) size += txn.used_size(table);
  // The pages that even an empty store has are nobody's.
  return size / std::max<uint64_t>(txn.row_count(counted), 256);
}

class Scales {
 public:
  explicit Scales(const Transaction& txn)
      : txn_(txn),
        per_version_(share_of(txn, {Table::arrivals, Table::bundles, Table::history, Table::time_to_key},
                              Table::history)) {}

  void weigh(const Stamp& stamp, const Content& content, Usage::Part& part) {
    part.count++;
    part.bytes += content.size;
    part.stored +=
        per_version_ + (content.root ? size_of_new(*content.root) : packs::stored_size(txn_, stamp));
  }

 private:
  uint64_t size_of_new(const BlockRef& ref) {
    if (ref.is_hole() || (blocks::use_count(txn_, ref.hash) > 1 && !counted_.insert(ref.hash).second))
      return 0;
    uint64_t size = txn_.find_block(ref.hash).value_or("").size();
    if (ref.level == 0) return size;
    for (const BlockRef& child : txn_.load_block(ref).children()) size += size_of_new(child);
    return size;
  }

  const Transaction& txn_;
  const uint64_t per_version_;
  std::set<Digest> counted_;
};

}  // namespace

void Usage::add(const Usage& other) {
  for (const auto part : {&Usage::live, &Usage::history}) {
    (this->*part).count += (other.*part).count;
    (this->*part).bytes += (other.*part).bytes;
    (this->*part).stored += (other.*part).stored;
  }
}

std::map<Path, Usage> usage_below(const Transaction& txn, const Path& top, const Progress& progress) {
  std::map<Path, Usage> usage;
  const auto usage_for = [&](Path path) -> Usage& {
    while (path != top && path.parent_text() != top.text()) path = path.parent();
    return usage[path];
  };
  Scales scales(txn);
  uint64_t done = 0;
  const uint64_t per_file = share_of(txn, {Table::tree, Table::key_to_time, Table::places}, Table::tree);
  const auto weigh_live = [&](const tree::Child& child) {
    if (child.entry.kind() == Kind::folder) return;
    Usage::Part& live = usage_for(child.path).live;
    scales.weigh(child.entry.stamp, child.entry.content, live);
    live.stored += per_file;
    progress("measuring", ++done, txn.ledger().versions);
  };
  if (const auto file = tree::find(txn, top, Kind::file)) weigh_live({top, *file});
  tree::walk(txn, top, weigh_live);
  for (std::optional<Path> path = top; path; path = history::next_path(txn, top, *path)) {
    const Stamp live = tree::find(txn, *path, Kind::file).value_or(Entry{}).stamp;
    for (auto item = history::after(txn, *path, Kind::file); item;
         item = history::after(txn, *path, Kind::file, item->stamp)) {
      if (item->stamp == live) continue;
      scales.weigh(item->stamp, arrivals::operation_at(txn, item->position).content,
                   usage_for(*path).history);
      progress("measuring", ++done, txn.ledger().versions);
    }
  }
  return usage;
}

}  // namespace trlmdb
