#include "engine/index/gaps.hpp"

#include <algorithm>

namespace trlmdb::gaps {
namespace {

std::string gap_key(const Transaction& txn, const Path& path, Kind kind, const Stamp& last) {
  return (std::string(view(txn.hash(path.text()))) += static_cast<char>(kind)).append(view(last.bytes()));
}

constexpr auto attributes_kind = static_cast<Kind>('a');
constexpr auto names_kind = static_cast<Kind>('n');
constexpr auto snapshots_kind = static_cast<Kind>('s');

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

void close(Transaction& txn, const Path& path, Kind kind, const Stamp& last) {
  if (txn.row_count(Table::gaps) > 0) txn.erase_row(Table::gaps, gap_key(txn, path, kind, last));
}

std::optional<Gap> first_after(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp) {
  return gap_from(txn, path, kind, stamp.successor());
}

bool contain(const Transaction& txn, const Path& path, Kind kind, const Stamp& stamp) {
  const auto gap = gap_from(txn, path, kind, stamp);
  return gap && gap->first <= stamp;
}

bool hide(const Transaction& txn, const Path& path, Kind kind, const Stamp& shown, const Moment& moment) {
  for (auto gap = first_after(txn, path, kind, shown); gap && gap->first <= moment.until;
       gap = first_after(txn, path, kind, gap->last)) {
    if (gap->arrived <= moment.arrived_by) return true;
  }
  return false;
}

void add_in_snapshots(Transaction& txn, const Path& path, const Stamp& version, Position arrived) {
  add(txn, path, snapshots_kind, {version, version, arrived}, version, version);
}

bool hide_in_snapshot(const Transaction& txn, const Path& path, const Stamp& shown, const Moment& snapshot) {
  return hide(txn, path, snapshots_kind, shown, snapshot);
}

std::optional<Gap> in_names(const Transaction& txn, const Path& folder) {
  return gap_from(txn, folder, names_kind, {});
}

void add_in_names(Transaction& txn, const Path& folder, const Gap& gap) {
  add(txn, folder, names_kind, gap, {}, Moment{}.until);
}

bool hide_names(const Transaction& txn, const Path& folder, const Moment& moment) {
  return txn.row_count(Table::gaps) > 0 && contain(txn, folder, names_kind, moment.until);
}

void erase(Transaction& txn, const Path& path, Kind kind) {
  txn.erase_rows(Table::gaps, std::string(view(txn.hash(path.text()))) += static_cast<char>(kind));
}

void erase_in_names(Transaction& txn, const Path& folder) {
  erase(txn, folder, names_kind);
}

std::optional<Span> in_attributes(const Transaction& txn, const Path& path, const Stamp& version) {
  const auto row = txn.row(Table::gaps, gap_key(txn, path, attributes_kind, version));
  if (!row) return std::nullopt;
  Decoder in(*row);
  return Span{Stamp::decode(in), Stamp::decode(in)};
}

void add_in_attributes(Transaction& txn, const Path& path, const Stamp& version, Span span) {
  if (const auto old = in_attributes(txn, path, version))
    span = {std::min(span.first, old->first), std::max(span.last, old->last)};
  txn.set_row(Table::gaps, gap_key(txn, path, attributes_kind, version),
              Encoder().raw(view(span.first.bytes())).raw(view(span.last.bytes())).bytes());
}

void forget_in_attributes(Transaction& txn, const Path& path, const Stamp& version) {
  txn.erase_row(Table::gaps, gap_key(txn, path, attributes_kind, version));
}

}  // namespace trlmdb::gaps
