#include "engine/index/gaps.hpp"

#include <algorithm>

namespace trlmdb::gaps {
namespace {

std::string gap_key(const Transaction& txn, const Path& path, Kind kind, const Stamp& last) {
  return (std::string(view(txn.hash(path.text()))) += static_cast<char>(kind)).append(view(last.bytes()));
}

// The first gap that ends at or after `stamp`.
std::optional<Gap> gap_from(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp) {
  const std::string key = gap_key(txn, path, kind, stamp);
  const std::string_view prefix(key.data(), key.size() - Stamp::size);
  const auto row = txn.rows(Table::gaps).at_or_after(key);
  if (!row || !row->key.starts_with(prefix)) return std::nullopt;
  Decoder in(row->value);
  return Gap{Stamp::decode(in), Stamp::decode(row->key.substr(prefix.size())), Position{in.varint()}};
}

}  // namespace

void add(Transaction& txn, const Path& path, Kind kind, Gap gap, const Stamp& below, const Stamp& above) {
  for (auto other = gap_from(txn, path, kind, below); other && other->first < above;
       other = gap_from(txn, path, kind, below)) {
    gap = {std::min(gap.first, other->first), std::max(gap.last, other->last),
           std::min(gap.arrived, other->arrived)};
    txn.erase_row(Table::gaps, gap_key(txn, path, kind, other->last));
  }
  txn.set_row(Table::gaps, gap_key(txn, path, kind, gap.last),
              Encoder().raw(view(gap.first.bytes())).varint(gap.arrived.number).bytes());
}

bool contain(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp) {
  const auto gap = gap_from(txn, path, kind, stamp);
  return gap && gap->first <= stamp;
}

bool hide(const Transaction& txn, const Path& path, Kind kind, const Stamp& shown, const Moment& moment) {
  for (auto gap = gap_from(txn, path, kind, shown.successor()); gap && gap->first <= moment.until;
       gap = gap_from(txn, path, kind, gap->last.successor())) {
    // A version that arrived late may lie inside a gap. That gap's earliest arrival says nothing about it.
    if (moment.is_a_time() || (gap->first > shown && gap->arrived <= moment.arrived_by)) return true;
  }
  return false;
}

}  // namespace trlmdb::gaps
