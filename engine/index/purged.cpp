#include "engine/index/purged.hpp"

#include <algorithm>

#include "engine/index/history.hpp"

namespace trlmdb::purged {
namespace {

constexpr std::string_view doom_tag = "d";
constexpr std::string_view forgotten_tag = "f";
constexpr std::string_view order_tag = "o";
constexpr std::string_view root_tag = "r";
constexpr std::string_view due_tag = "t";
constexpr std::string_view unfinished_row = "u";

std::string tagged(std::string_view tag, std::string_view rest) {
  return std::string(tag).append(rest);
}

std::optional<Row> first_tagged(const Transaction& txn, std::string_view tag) {
  const auto row = txn.rows(Table::purged).at_or_after(tag);
  return row && row->key.starts_with(tag) ? row : std::nullopt;
}

Instant forgotten_at(const Transaction& txn, const Path& top) {
  const auto row = txn.row(Table::purged, tagged(forgotten_tag, view(txn.hash(top.text()))));
  return row ? Instant{Decoder(*row).u64()} : Instant{};
}

bool ends_forgotten_file(const Transaction& txn, const Operation& removal) {
  if (!first_tagged(txn, forgotten_tag)) return false;
  for (Path top = removal.path; removal.stamp.time > forgotten_at(txn, top); top = top.parent()) {
    if (top.is_root()) return false;
  }
  return true;
}

// A source that is absent was erased or refused.
bool is_doomed_source(const Transaction& txn, const Extensions::Counterpart& source) {
  const std::vector<Doom> dooms = dooms_at(txn, source.path);
  const auto version =
      dooms.empty() ? std::nullopt : history::read_version(txn, source.path, Kind::file, source.stamp);
  return std::ranges::any_of(dooms, [&](const Doom& doom) {
    return version ? doom.covers(*version) : doom.first <= source.stamp && source.stamp < doom.below;
  });
}

}  // namespace

bool is_obeyed(const Transaction& txn, std::string_view order) {
  return txn.row(Table::purged, tagged(order_tag, order)).has_value();
}

void note_obeyed(Transaction& txn, std::string_view order) {
  txn.set_row(Table::purged, tagged(order_tag, order), {});
  note_unfinished(txn);
}

void add(Transaction& txn, const Doom& doom) {
  Encoder row;
  doom.encode(row);
  const std::string key =
      tagged(doom_tag, view(txn.hash(doom.path.text()))).append(view(txn.hash(row.bytes())));
  txn.set_row(Table::purged, key, with_checksum(row.take()));
  make_due(txn, doom.path);
}

std::vector<Doom> dooms_at(const Transaction& txn, const Path& path) {
  std::vector<Doom> dooms;
  if (txn.row_count(Table::purged) == 0) return dooms;
  const std::string prefix = tagged(doom_tag, view(txn.hash(path.text())));
  RowCursor rows = txn.rows(Table::purged);
  for (auto row = rows.after(prefix); row && row->key.starts_with(prefix); row = rows.next()) {
    is_sound([&] {
      Decoder in(verified(row->value));
      dooms.push_back(Doom::decode(in));
    });
  }
  return dooms;
}

bool covers(const Transaction& txn, const OperationId& id) {
  return std::ranges::any_of(dooms_at(txn, id.path), [&](const Doom& doom) { return doom.covers(id); });
}

void add_forgotten(Transaction& txn, const Path& top, Instant until) {
  if (until > forgotten_at(txn, top))
    txn.set_row(Table::purged, tagged(forgotten_tag, view(txn.hash(top.text()))),
                view(big_endian(until.ticks)));
}

void extend_to(Transaction& txn, const Operation& version) {
  if (txn.row_count(Table::purged) == 0) return;
  const Stamp& stamp = version.stamp;
  const auto& source = version.extensions.rename;
  if (version.action == Action::remove) {
    if (ends_forgotten_file(txn, version)) add(txn, {version.path, {}, stamp, {}, stamp});
  } else if (source && is_doomed_source(txn, *source)) {
    add(txn, {version.path, stamp, stamp.successor(), {}, stamp.successor()});
  }
}

void make_due(Transaction& txn, const Path& path) {
  txn.set_row(Table::purged, tagged(due_tag, view(txn.hash(path.text()))), path.text());
  note_unfinished(txn);
}

std::optional<Path> first_due(const Transaction& txn) {
  const auto row = first_tagged(txn, due_tag);
  return row ? std::optional(Path::trusted(std::string(row->value))) : std::nullopt;
}

void clear_first_due(Transaction& txn) {
  txn.erase_row(Table::purged, std::string(first_tagged(txn, due_tag).value().key));
}

void note_root(Transaction& txn, const Digest& root) {
  txn.set_row(Table::purged, tagged(root_tag, view(root)), {});
}

bool has_unfreed_blocks(const Transaction& txn) {
  RowCursor rows = txn.rows(Table::purged);
  for (auto row = rows.after(root_tag); row && row->key.starts_with(root_tag); row = rows.next()) {
    if (txn.row(Table::loose_blocks, row->key.substr(root_tag.size()))) return true;
  }
  return false;
}

uint64_t unfinished(const Transaction& txn) {
  const auto row = txn.row(Table::purged, unfinished_row);
  return row ? checksum(*row) | 1 : 0;
}

void note_unfinished(Transaction& txn) {
  txn.set_row(Table::purged, unfinished_row, view(big_endian(random_number())));
}

void note_finished(Transaction& txn) {
  txn.erase_rows(Table::purged, root_tag);
  txn.erase_row(Table::purged, unfinished_row);
}

}  // namespace trlmdb::purged
