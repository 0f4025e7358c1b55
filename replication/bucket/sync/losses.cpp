#include "replication/bucket/sync/losses.hpp"

#include <algorithm>

#include "engine/content/chunks.hpp"
#include "engine/index/tree.hpp"
#include "replication/bucket/sync/catalog.hpp"

namespace trlmdb::replication::bucket::losses {
namespace {

struct Loss {
  std::string key;
  BlockRef root;
  Path path;
};

std::string key_of(const Operation& version) {
  return std::string(1, catalog::loss_tag).append(view(version.stamp.bytes()));
}

void scan_losses(const Transaction& txn, const std::function<bool(const Loss&)>& visit) {
  RowCursor rows = txn.rows(Table::remote);
  bool goes_on = true;
  for (auto row = rows.at_or_after({&catalog::loss_tag, 1});
       goes_on && row && row->key.front() == catalog::loss_tag; row = rows.next()) {
    is_sound([&] {
      Decoder in(verified(row->value));
      goes_on = visit({std::string(row->key), BlockRef::decode(in), Path::trusted(std::string(in.rest()))});
    });
  }
}

// Whether it has a chunk that the epoch lacks, and that is absent here or not, as asked.
bool has_lost_chunk(const Transaction& txn, const BlockRef& root, bool is_absent) {
  const Epoch epoch = catalog::standing(txn).epoch;
  return !chunks::for_each(txn, root, {}, [&](const BlockRef& chunk, uint64_t) {
    return catalog::is_whole_in(txn, chunk.hash, epoch) || chunks::is_absent(txn, chunk.hash) != is_absent;
  });
}

}  // namespace

void note(Transaction& txn, const Operation& version) {
  Encoder out;
  version.content.root.value().encode(out);
  txn.set_row(Table::remote, key_of(version), with_checksum(out.raw(version.path.text()).take()));
}

bool is_noted(const Transaction& txn, const Operation& version) {
  return txn.row(Table::remote, key_of(version)).has_value();
}

std::vector<Path> first_paths(const Transaction& txn, size_t count) {
  std::vector<Path> paths;
  scan_losses(txn, [&](const Loss& loss) {
    if (std::ranges::count(paths, loss.path) == 0) paths.push_back(loss.path);
    return paths.size() < count;
  });
  return paths;
}

std::vector<BlockRef> review(const Context& context) {
  std::vector<std::string> over;
  std::vector<BlockRef> mendable;
  {
    const Transaction txn = context.store.read();
    scan_losses(txn, [&](const Loss& loss) {
      const bool is_stored = txn.find_block(loss.root.hash).has_value();
      if (is_stored && has_lost_chunk(txn, loss.root, false)) {
        mendable.push_back(loss.root);
      } else if (!is_stored || !has_lost_chunk(txn, loss.root, true)) {
        over.push_back(loss.key);
      }
      return true;
    });
  }
  if (!over.empty()) {
    context.commit([&](Writer& writer) {
      for (const std::string& key : over) writer.erase_row(Table::remote, key);
    });
  }
  return mendable;
}

std::optional<Path> unreadable_file(const Transaction& txn) {
  std::optional<Path> found;
  scan_losses(txn, [&](const Loss& loss) {
    const auto live = tree::find(txn, loss.path, Kind::file);
    if (live && live->content.root && live->content.root->hash == loss.root.hash &&
        has_lost_chunk(txn, loss.root, true))
      found = loss.path;
    return !found;
  });
  return found;
}

}  // namespace trlmdb::replication::bucket::losses
