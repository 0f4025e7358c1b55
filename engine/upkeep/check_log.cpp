#include "engine/base/text.hpp"
#include "engine/index/bundles.hpp"
#include "engine/index/directives.hpp"
#include "engine/index/forgotten.hpp"
#include "engine/index/history.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/check.hpp"

namespace trlmdb {
namespace {

bool has_sound_ledger(const Transaction& txn) {
  return is_sound([&] { txn.ledger(); });
}

bool has_damaged_directives(const Transaction& txn) {
  return directives::for_each(txn, [](const Directive&) {}) > 0;
}

std::vector<Position> damaged_rows(const Transaction& txn, const Progress& progress) {
  std::vector<Position> damaged;
  const uint64_t total = txn.row_count(Table::history);
  uint64_t done = 0;
  for (auto position = arrivals::after(txn, {}); position; position = arrivals::after(txn, *position)) {
    if (!is_sound([&] { arrivals::operation_at(txn, *position); })) damaged.push_back(*position);
    progress("checking the log", ++done, total);
  }
  return damaged;
}

// Some tables are read by no other part of a check.
bool has_all_its_rows(const Transaction& txn, Table table) {
  uint64_t left = txn.row_count(table);
  RowCursor rows = txn.rows(table);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) {
    if (left-- == 0) return false;
  }
  return left == 0;
}

// A damaged row cannot say whose it is, but history can.
void for_each_lost_record(const Transaction& txn,
                          const std::function<void(const OperationId&, Position)>& visit) {
  const auto look_at = [&](const OperationId& id, const history::Item& item) {
    if (!is_sound([&] { arrivals::operation_at(txn, item.position); })) visit(id, item.position);
  };
  for (std::optional<Path> path = Path(); path; path = history::next_path(txn, {}, *path)) {
    for (const Kind kind : {Kind::file, Kind::folder}) {
      for (auto item = history::after(txn, *path, kind); item;
           item = history::after(txn, *path, kind, item->stamp)) {
        look_at({.stamp = item->stamp,
                 .kind = kind,
                 .action = item->stamp.is_put() ? Action::put : Action::remove,
                 .path = *path},
                *item);
        for (const history::Item& amendment : history::amendments(txn, *path, item->stamp)) {
          look_at({.stamp = amendment.stamp,
                   .kind = kind,
                   .action = Action::amend,
                   .target = item->stamp,
                   .path = *path},
                  amendment);
        }
      }
    }
  }
}

// A file's version comes back bare, since its parents are unknown. A peer can fill them in.
void salvage(Transaction& txn, const OperationId& id, Position position) {
  std::optional<Entry> live;
  is_sound([&] { live = tree::find(txn, id.path, id.kind); });
  if (!live || live->stamp != (id.is_version() ? id.stamp : id.target)) return;
  Operation op;
  static_cast<OperationId&>(op) = id;
  op.bare = id.kind == Kind::file && id.is_version();
  op.node = live->node;
  op.fields = id.is_version() ? 0 : Attributes::all_fields;
  op.attributes = live->attributes;
  op.content = live->content;
  arrivals::rewrite(txn, position, op);
}

}  // namespace

void check_log(const Transaction& txn, const ProblemVisitor& visit, const Progress& progress) {
  for (size_t table = 0; table < table_count; table++) {
    if (!has_all_its_rows(txn, static_cast<Table>(table)))
      throw Error(EBADMSG, "the data file's pages are damaged. Restore it from a backup");
  }
  if (!has_sound_ledger(txn)) visit({Problem::In::index, "the ledger is damaged"});
  if (has_damaged_directives(txn)) visit({Problem::In::content, "a rule or a purge order is damaged"});
  const std::vector<Position> damaged = damaged_rows(txn, progress);
  for (const Position position : damaged) {
    visit({Problem::In::content,
           "row " + to_hex(view(big_endian(position.number))) + " of the arrival log is damaged"});
  }
  if (damaged.empty()) return;
  is_sound([&] {
    for_each_lost_record(txn, [&](const OperationId& id, Position) {
      visit({Problem::In::content, "its record is damaged", id});
    });
  });
}

void repair_log(Store& store) {
  if (has_damaged_directives(store.read())) {
    Writer writer = store.write_without_catching_up();
    directives::drop_damaged(writer);
    writer.commit();
  }
  if (has_sound_ledger(store.read()) && damaged_rows(store.read(), no_progress).empty()) return;
  Writer writer = store.write_without_catching_up();
  if (!has_sound_ledger(writer)) {
    // Repairing the indexes counts the totals again. With a new chain, no peer's bookmark fits the end.
    const Position last = arrivals::before(writer, {UINT64_MAX}).value_or(Position{});
    writer.replace_ledger({.last_position = std::max(last, bundles::end(writer)), .chain = random_number()});
  }
  is_sound([&] {
    for_each_lost_record(writer,
                         [&](const OperationId& id, Position position) { salvage(writer, id, position); });
  });
  bundles::drop_damaged(writer);
  for (const Position position : damaged_rows(writer, no_progress)) arrivals::erase(writer, position);
  writer.erase_rows(Table::bookmarks, {});
  if (writer.row(Table::meta, uploaded_row)) writer.set_row(Table::meta, uploaded_row, {});
  forgotten::note_repair(writer, writer.time());
  writer.commit();
}

}  // namespace trlmdb
