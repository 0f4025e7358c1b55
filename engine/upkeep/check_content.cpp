#include <map>
#include <set>

#include "engine/base/text.hpp"
#include "engine/content/blocks.hpp"
#include "engine/content/packs.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/upkeep/check.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_remembered = 200'000;

class ContentChecker {
 public:
  ContentChecker(const Transaction& txn, const ProblemVisitor& visit) : txn_(txn), visit_(visit) {}

  void check_block(const Digest& hash, std::string_view encoded) {
    const bool sound = is_sound([&] {
      const BlockView block(hash, encoded, &txn_);
      if (!BlockView::is_absent(encoded)) block.verify_identity();
      for (const BlockRef& child : block.children()) {
        if (!child.is_hole() && !txn_.find_block(child.hash)) note_block(child.hash, "missing");
      }
    });
    if (!sound) note_block(hash, "damaged");
  }

  void check_version(const Operation& op) {
    if (op.kind != Kind::file || op.action != Action::put) return;
    if (!op.content.root) {
      if (std::string scratch; is_sound([&] { values::load(txn_, op.stamp, op.content, scratch); })) return;
      if (damage_.values.size() < max_remembered) damage_.values.push_back(op);
    } else {
      const BlockRef& root = *op.content.root;
      if (!root.is_hole() && !txn_.find_block(root.hash)) note_block(root.hash, "missing");
      if (bad_blocks_.empty() || !reaches_bad_block(root)) return;
    }
    visit_({Problem::In::content, "its content is damaged", op});
  }

  Damage finish() {
    damage_.blocks.assign(bad_blocks_.begin(), bad_blocks_.end());
    return std::move(damage_);
  }

 private:
  void note_block(const Digest& hash, const char* state) {
    if (bad_blocks_.contains(hash)) return;
    if (bad_blocks_.size() < max_remembered) bad_blocks_.insert(hash);
    visit_({Problem::In::content, "block " + to_hex(view(hash)) + " is " + state});
  }

  bool reaches_bad_block(const BlockRef& ref) {
    if (ref.is_hole()) return false;
    if (bad_blocks_.contains(ref.hash)) return true;
    if (ref.level == 0) return false;
    if (const auto known = verdicts_.find(ref.hash); known != verdicts_.end()) return known->second;
    bool reaches = false;
    const bool sound = is_sound([&] {
      for (const BlockRef& child : txn_.load_block(ref).children()) {
        reaches = reaches || reaches_bad_block(child);
      }
    });
    if (verdicts_.size() >= max_remembered) verdicts_.clear();
    return verdicts_[ref.hash] = reaches || !sound;
  }

  const Transaction& txn_;
  const ProblemVisitor& visit_;
  std::set<Digest> bad_blocks_;
  std::map<Digest, bool> verdicts_;  // Versions of a file share most of their lists.
  Damage damage_;
};

}  // namespace

Damage check_content(const Transaction& txn, const ProblemVisitor& visit, const Progress& progress) {
  ContentChecker checker(txn, visit);
  uint64_t done = 0;
  const uint64_t total = txn.row_count(Table::blocks) + txn.row_count(Table::history);
  blocks::for_each(txn, [&](const Digest& hash, std::string_view encoded) {
    checker.check_block(hash, encoded);
    progress("checking content", ++done, total);
  });
  for (auto position = arrivals::after(txn, {}); position; position = arrivals::after(txn, *position)) {
    // A damaged log row is check_log()'s to report.
    std::optional<Operation> op;
    if (is_sound([&] { op = arrivals::operation_at(txn, *position); }) && op && !op->extensions.local)
      checker.check_version(*op);
    progress("checking content", ++done, total);
  }
  locals::for_each(txn, [&](const locals::LocalFile& file) { checker.check_version(file.version); });
  return checker.finish();
}

bool mend_block(Transaction& txn, const Digest& hash, std::string_view encoded) {
  if (!is_sound([&] { BlockView(hash, encoded).verify_identity(); })) return false;
  blocks::overwrite(txn, hash, encoded);
  return true;
}

bool mend_value(Transaction& txn, const OperationId& version, std::string_view value) {
  const auto item = history::find(txn, version);
  if (!item || !arrivals::operation_at(txn, item->position).content.matches(value)) return false;
  packs::store_whole(txn, version.stamp, value);
  return true;
}

}  // namespace trlmdb
