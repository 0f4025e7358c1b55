#include "engine/index/readers.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb::readers {
namespace {

std::string barrier_prefix(const Transaction& txn, const Path& path, Kind kind, Right right) {
  return (std::string(view(txn.hash(path.text()))) += static_cast<char>(kind)) += static_cast<char>(right);
}

template <class AttributesOf>
Readers gates_above(const Path& path, AttributesOf attributes_of) {
  Readers readers;
  for (Path folder = path; !folder.is_root();) {
    const bool is_parent = folder == path;
    folder = folder.parent();
    const std::optional<Attributes> attributes = attributes_of(folder);
    if (!attributes) continue;
    const Gate search = gate_of(*attributes, Right::search);
    if (search.classes != Gate::everyone) readers.require(search);
    if (const Gate listing = gate_of(*attributes, Right::read);
        is_parent && listing.classes != Gate::everyone)
      readers.listing = listing;
  }
  return readers;
}

}  // namespace

Gate gate_of(const Attributes& attributes, Right right) {
  const uint32_t bits = attributes.mode >> (right == Right::read ? 2 : 0);
  return {attributes.uid, attributes.gid,
          static_cast<uint8_t>((bits & 1) | (bits >> 2 & 2) | (bits >> 4 & 4))};
}

Readers now(const Transaction& txn, const Path& path) {
  return gates_above(path, [&](const Path& folder) -> std::optional<Attributes> {
    if (auto live = tree::find(txn, folder, Kind::folder)) return std::move(live->attributes);
    // It is about to come back as it was removed.
    const auto newest = history::before(txn, folder, Kind::folder);
    return newest ? std::optional(history::entry_of(txn, folder, *newest).attributes) : std::nullopt;
  });
}

Readers of(const Transaction& txn, const Operation& op) {
  if (op.extensions.readers) return *op.extensions.readers;
  return gates_above(op.path, [&](const Path& folder) -> std::optional<Attributes> {
    // An implicit folder gets its first version later.
    auto version = history::before(txn, folder, Kind::folder, op.stamp);
    const Stamp from = version ? version->stamp : Stamp{};
    if (lineage::has_pruned_since(txn, folder, Kind::folder, from)) return Attributes{.mode = S_IFDIR};
    if (!version) version = history::after(txn, folder, Kind::folder);
    if (!version) return std::nullopt;
    return history::entry_of(txn, folder, *version, {.until = op.stamp}).attributes;
  });
}

Readers for_peer(const Transaction& txn, const Operation& op) {
  Readers readers = of(txn, op);
  if (txn.row_count(Table::barriers) == 0) return readers;
  const auto add = [&](const Path& path, Kind kind, Right right) {
    for (const Gate& gate : barriers_after(txn, path, kind, right, op.stamp)) readers.require(gate);
  };
  add(op.path, op.kind, Right::read);
  for (Path folder = op.path.parent(); !folder.is_root(); folder = folder.parent())
    add(folder, Kind::folder, Right::search);
  for (const Gate& gate : barriers_after(txn, op.path.parent(), Kind::folder, Right::read, op.stamp)) {
    readers.listing = !readers.listing || readers.listing == gate ? gate : Gate{};
  }
  return readers;
}

void add_barriers(Transaction& txn, const Operation& op) {
  if (op.action == Action::remove) add_barriers(txn, op, op.attributes);
}

void add_barriers(Transaction& txn, const Operation& op, const Attributes& replaced) {
  for (const Right right : {Right::read, Right::search}) {
    const Gate gate = gate_of(replaced, right);
    if (op.action == Action::put && gate == gate_of(op.attributes, right)) continue;
    if (gate.classes == Gate::everyone || (right == Right::search && op.kind == Kind::file)) continue;
    Encoder key;
    gate.encode(key.raw(barrier_prefix(txn, op.path, op.kind, right)));
    const auto earlier = txn.row(Table::barriers, key.bytes());
    if (!earlier || *earlier < view(op.stamp.bytes()))
      txn.set_row(Table::barriers, key.bytes(), view(op.stamp.bytes()));
  }
}

void erase_barriers(Transaction& txn, const Path& path, Kind kind) {
  for (const Right right : {Right::read, Right::search})
    txn.erase_rows(Table::barriers, barrier_prefix(txn, path, kind, right));
}

std::vector<Gate> barriers_after(const Transaction& txn, const Path& path, Kind kind, Right right,
                                 const Stamp& stamp) {
  const std::string prefix = barrier_prefix(txn, path, kind, right);
  std::vector<Gate> gates;
  RowCursor rows = txn.rows(Table::barriers);
  for (auto row = rows.at_or_after(prefix); row && row->key.starts_with(prefix); row = rows.next()) {
    Decoder gate(row->key.substr(prefix.size()));
    if (Stamp::decode(row->value) > stamp) gates.push_back(Gate::decode(gate));
  }
  return gates;
}

}  // namespace trlmdb::readers
