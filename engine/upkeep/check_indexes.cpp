#include <fmt/core.h>

#include <map>
#include <set>

#include "engine/base/text.hpp"
#include "engine/content/blocks.hpp"
#include "engine/index/history.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/places.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/journal.hpp"
#include "engine/upkeep/check.hpp"

namespace trlmdb {
namespace {

constexpr size_t rows_per_commit = 5000;
constexpr uint64_t blocks_per_counting_pass = 1'000'000;

// Empty for a damaged row, and for the notice of a local file.
std::optional<Operation> shared_operation_at(const Transaction& txn, Position position) {
  std::optional<Operation> op;
  is_sound([&] { op = arrivals::operation_at(txn, position); });
  return op && op->extensions.local ? std::nullopt : op;
}

[[noreturn]] void throw_out_of_order() {
  throw Error(EBADMSG, "the data file's pages are damaged. Restore it from a backup");
}

// Checking and repairing are the same walk. Each finding comes with its fix, which only a repair runs.
class IndexAudit {
 public:
  IndexAudit(const Transaction& txn, const ProblemVisitor& visit, const Progress& progress)
      : txn_(&txn), visit_(visit), progress_(progress) {}
  IndexAudit(Store& store, const Progress& progress)
      : store_(&store), visit_([](const Problem&) {}), progress_(progress) {
    next_transaction();
  }

  // Each step relies on what the steps before it have put right.
  void run() {
    scan_log("indexing the log", &IndexAudit::audit_arrival);
    scan(Table::history, "checking history", &IndexAudit::audit_history_row);
    scan(Table::locals, "checking local files", &IndexAudit::audit_local_row);
    scan(Table::key_to_time, "checking keys", &IndexAudit::audit_key_row);
    scan(Table::tree, "checking the tree", &IndexAudit::audit_tree_row);
    scan_log("checking paths", &IndexAudit::audit_path);
    scan(Table::locals, "checking local files", &IndexAudit::audit_local_file);
    audit_folders();
    scan(Table::places, "checking renames and links", &IndexAudit::audit_place_row);
    audit_use_counts();
    is_sound([&] { audit_ledger(); });
    if (writer_) writer_->commit();
  }

 private:
  using Fix = std::function<void(Transaction&)>;

  void found(std::string description, const std::optional<OperationId>& version, const Fix& fix) {
    visit_({Problem::In::index, std::move(description), version});
    if (writer_) fix(*writer_);
  }

  void next_transaction() {
    if (store_ == nullptr) return;
    if (writer_) writer_->commit();
    writer_.reset();
    txn_ = &writer_.emplace(store_->write_without_catching_up());
  }

  void scan(Table table, std::string_view stage, void (IndexAudit::*audit)(const Row&)) {
    const uint64_t total = txn_->row_count(table);
    std::string key;
    for (uint64_t done = 1; const auto row = txn_->rows(table).after(key); done++) {
      // Keys out of order would otherwise send this round in circles.
      if (row->key <= key) throw_out_of_order();
      key = row->key;
      (this->*audit)({key, std::string(row->value)});
      progress_(stage, done, total);
      if (done % rows_per_commit == 0) next_transaction();
    }
  }

  void scan_log(std::string_view stage, void (IndexAudit::*audit)(Position)) {
    const uint64_t total = txn_->row_count(Table::history);
    Position position;
    for (uint64_t done = 1; const auto next = arrivals::after(*txn_, position); done++) {
      if (*next <= position) throw_out_of_order();
      (this->*audit)(position = *next);
      progress_(stage, done, total);
      if (done % rows_per_commit == 0) next_transaction();
    }
  }

  void audit_arrival(Position position) {
    const auto op = shared_operation_at(*txn_, position);
    if (!op) return;
    std::optional<history::Item> item;
    is_sound([&] { item = history::find(*txn_, *op); });
    if (!item || (item->first_position != position && item->position != position)) {
      found("history lacks it", op, [&](Transaction& txn) {
        const bool fills_in = item && item->position < position && names(*item, history::row_key(txn, *op));
        history::add(txn, *op, {op->stamp, fills_in ? item->first_position : position, position});
      });
    }
    if (op->kind != Kind::file || !op->is_version()) return;
    const Key key = op->path.key();
    if (txn_->row(Table::time_to_key, view(op->stamp.bytes())) != key.extended()) {
      found("db_time_to_key lacks it", op, [&](Transaction& txn) {
        txn.set_row(Table::time_to_key, view(op->stamp.bytes()), key.extended());
      });
    }
  }

  bool names(const history::Item& item, std::string_view history_key) const {
    bool matches = true;
    const bool sound = is_sound([&] {
      for (const Position position : {item.first_position, item.position}) {
        matches &= history::row_key(*txn_, arrivals::operation_at(*txn_, position)) == history_key;
      }
    });
    return sound && matches;
  }

  void erase_unless(bool belongs, Table table, const Row& row, const char* description) {
    if (!belongs) found(description, {}, [&](Transaction& txn) { txn.erase_row(table, row.key); });
  }

  void audit_history_row(const Row& row) {
    bool belongs = history::is_folder_marker(row);
    if (!belongs) is_sound([&] { belongs = names(history::decode(row), row.key); });
    erase_unless(belongs, Table::history, row, "history has a row that the arrival log does not bear out");
  }

  void audit_local_row(const Row& row) {
    erase_unless(is_sound([&] { locals::decode(row.value); }), Table::locals, row,
                 "the record of a local file is damaged");
  }

  void audit_local_file(const Row& row) {
    is_sound([&] {
      const Operation version = locals::decode(row.value).version;
      audit_key(version);
      audit_entry(version.path, version.kind, version);
    });
  }

  void audit_key_row(const Row& row) {
    bool belongs = false;
    is_sound([&] {
      const Path path = Path::of(Key::from_extended(row.key));
      belongs = history::find_version(*txn_, path, Kind::file, Stamp::decode(row.value)) ||
                locals::find(*txn_, path);
    });
    erase_unless(belongs, Table::key_to_time, row, "db_key_to_time names a version that does not exist");
  }

  // A row of the tree does not say its path.
  const std::set<std::string>& local_rows() {
    if (local_rows_commit_ != txn_->id()) {
      local_rows_commit_ = txn_->id();
      locals::for_each(*txn_, [&](const locals::LocalFile& file) {
        local_rows_.insert(tree::row_key(*txn_, file.version.path, Kind::file));
      });
    }
    return local_rows_;
  }

  void audit_tree_row(const Row& row) {
    bool belongs = false;
    is_sound([&] {
      const Entry entry = tree::decode(row.value);
      const auto key = txn_->row(Table::time_to_key, view(entry.stamp.bytes()));
      belongs = entry.kind() == Kind::folder;
      if (entry.local) belongs = local_rows().contains(std::string(row.key));
      if (belongs || !key) return;
      const Path path = Path::of(Key::from_extended(*key));
      belongs = tree::row_key(*txn_, path, Kind::file) == row.key &&
                history::find_version(*txn_, path, Kind::file, entry.stamp);
    });
    erase_unless(belongs, Table::tree, row, "the live tree has a damaged or stray row");
  }

  void audit_place_row(const Row& row) {
    bool belongs = false;
    is_sound([&] {
      const Path path = Path::trusted(std::string(row.value));
      for (const Kind kind : {Kind::file, Kind::folder}) {
        const auto entry = tree::find(*txn_, path, kind);
        belongs |= entry && places::is_row_for(*txn_, row.key, path, *entry);
      }
    });
    erase_unless(belongs, Table::places, row, "the index of renames and links has a stray row");
  }

  void audit_path(Position position) {
    const auto op = shared_operation_at(*txn_, position);
    if (!op || !op->is_version()) return;
    const bool sound = is_sound([&] {
      const auto newest = history::before(*txn_, op->path, op->kind);
      if (!newest || newest->stamp != op->stamp) return;
      for (Path path = op->path; !history::ancestors_are_marked(*txn_, path); path = path.parent()) {
        found("history does not lead to it", op,
              [&](Transaction& txn) { history::mark_ancestors(txn, path); });
      }
      if (op->kind == Kind::file) audit_file(*op);
      audit_entry(op->path, op->kind, op);
    });
    if (!sound) visit_({Problem::In::index, "its index rows are damaged", op});
  }

  void audit_key(const Operation& newest) {
    const Key key = newest.path.key();
    bool right = false;
    is_sound([&] { right = keys::is_indexed(*txn_, key, newest.stamp); });
    if (!right) {
      found("the key index is wrong", newest,
            [&](Transaction& txn) { keys::set_newest(txn, key, newest.stamp); });
    }
  }

  void audit_file(const Operation& newest) {
    if (!locals::find(*txn_, newest.path)) audit_key(newest);
    bool right = false;
    is_sound([&] {
      right = lineage::in_conflict(*txn_, newest.path) == lineage::heads_differ(*txn_, newest.path);
    });
    if (!right) {
      found("its conflict state is wrong", newest,
            [&](Transaction& txn) { lineage::rebuild(txn, newest.path); });
    }
  }

  void audit_entry(const Path& path, Kind kind, const std::optional<OperationId>& version) {
    const auto actual = tree::find(*txn_, path, kind);
    auto expected = tree::derive(*txn_, path, kind);
    if (actual && expected) {
      if (actual->implicit && expected->implicit) expected = actual;
      expected->inode = actual->inode;
      expected->linked = actual->linked;
      if (actual->identity == Identity{}) expected->identity.set = {};  // Format 1 did not note that.
    }
    const bool reachable = !expected || path.is_root() || tree::find(*txn_, path.parent(), Kind::folder);
    if (actual == expected && reachable && (!actual || places::has_rows_for(*txn_, path, *actual))) return;
    found("the live tree is wrong at " + printable(path.text()), version, [&](Transaction& txn) {
      tree::replace(txn, path, kind, expected ? std::nullopt : actual, expected, {});
    });
  }

  // Implicit folders have no row in the log to be found by.
  void audit_folders() {
    size_t done = 0;
    for (auto path = history::next_path(*txn_, {}, {}); path; path = history::next_path(*txn_, {}, *path)) {
      is_sound([&] {
        if (!history::before(*txn_, *path, Kind::folder)) audit_entry(*path, Kind::folder, {});
      });
      if (++done % rows_per_commit == 0) next_transaction();
    }
  }

  void for_each_row(Table table, const std::function<void(const Row&)>& visit) const {
    RowCursor rows = txn_->rows(table);
    for (auto row = rows.at_or_after({}); row; row = rows.next()) is_sound([&] { visit(*row); });
  }

  // Each version once, though one that was filled in has two rows.
  void for_each_version(const std::function<void(const Operation&)>& visit) const {
    for (auto position = arrivals::after(*txn_, {}); position; position = arrivals::after(*txn_, *position)) {
      const auto op = shared_operation_at(*txn_, *position);
      if (!op || op->kind != Kind::file || !op->is_version()) continue;
      is_sound([&] {
        if (history::find(*txn_, *op).value_or(history::Item{}).first_position == *position) visit(*op);
      });
    }
  }

  // Counts a share of the hashes at a time, to bound memory.
  void audit_use_counts() {
    const uint64_t passes = txn_->row_count(Table::blocks) == 0
                                ? 0
                                : txn_->row_count(Table::blocks) / blocks_per_counting_pass + 1;
    for (uint64_t pass = 0; pass < passes; pass++) {
      next_transaction();
      progress_("counting uses of blocks", pass, passes);
      std::map<Digest, uint64_t> uses;
      const auto count = [&](const Digest& hash, uint64_t amount) {
        if (Decoder(view(hash)).u64() % passes == pass) uses[hash] += amount;
      };
      const auto count_root = [&](const Operation& op) {
        if (op.content.root && op.content.has_blocks()) count(op.content.root->hash, 1);
      };
      bool complete = true;
      blocks::for_each(*txn_, [&](const Digest& hash, std::string_view encoded) {
        count(hash, 0);
        complete &= is_sound([&] {
          if (BlockView::chunk_size(encoded) > 0) return;
          for (const BlockRef& child : BlockView(hash, encoded).children()) {
            if (!child.is_hole()) count(child.hash, 1);
          }
        });
      });
      for_each_version(count_root);
      locals::for_each(*txn_, [&](const locals::LocalFile& file) { count_root(file.version); });
      for_each_row(Table::drafts, [&](const Row& row) {
        for (const Change& change : journal::decode_changes(row.value)) count_root(change.op);
      });
      // A list that cannot be read still needs its children, so then no count may fall.
      for (const auto& [hash, expected] : uses) audit_use_count(hash, expected, complete);
    }
  }

  void audit_use_count(const Digest& hash, uint64_t expected, bool may_fall) {
    uint64_t actual = UINT64_MAX;
    is_sound([&] { actual = blocks::use_count(*txn_, hash); });
    if (actual == expected || (actual > expected && !may_fall)) return;
    found(fmt::format("block {} has a wrong use count", to_hex(view(hash))), {},
          [&](Transaction& txn) { blocks::set_use_count(txn, hash, expected); });
  }

  void audit_ledger() {
    next_transaction();
    const Ledger& actual = txn_->ledger();
    Ledger expected{actual.last_position, actual.chain, actual.journal_sequence, actual.journal_offset};
    for_each_version([&](const Operation& op) { count_version(expected, op, 1); });
    // Any further rows of db_time_to_key are then adopted as the original's, which saves their values.
    expected.indexed_stamps = writer_ ? expected.versions : actual.indexed_stamps;
    const std::string root = tree::row_key(*txn_, {}, Kind::folder);
    for_each_row(Table::tree, [&](const Row& row) {
      const Entry entry = tree::decode(row.value);
      if (row.key != root) (entry.kind() == Kind::file ? expected.live_files : expected.live_folders)++;
      expected.live_bytes += entry.content.size;
    });
    blocks::for_each(*txn_, [&](const Digest&, std::string_view encoded) {
      is_sound([&] { blocks::count_chunk(expected, encoded, 1); });
    });
    if (actual.live_digest != 0) expected.live_digest = tree::digest(*txn_);
    if (expected != actual) {
      found("the totals are wrong", {}, [&](Transaction& txn) { txn.edit_ledger() = expected; });
    }
  }

  Store* store_ = nullptr;
  std::optional<Writer> writer_;
  const Transaction* txn_ = nullptr;
  ProblemVisitor visit_;
  const Progress& progress_;
  std::set<std::string> local_rows_;
  uint64_t local_rows_commit_ = 0;
};

}  // namespace

void check_indexes(const Transaction& txn, const ProblemVisitor& visit, const Progress& progress) {
  check_log(txn, visit, progress);
  IndexAudit(txn, visit, progress).run();
}

void repair_indexes(Store& store, const Progress& progress) {
  repair_log(store);
  IndexAudit(store, progress).run();
  store.catch_up();
}

}  // namespace trlmdb
