#include "engine/store/writer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/content/blocks.hpp"
#include "engine/content/packs.hpp"
#include "engine/index/history.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/original.hpp"
#include "engine/index/places.hpp"
#include "engine/index/purged.hpp"
#include "engine/index/readers.hpp"
#include "engine/index/tree.hpp"
#include "engine/storage/space.hpp"

namespace trlmdb {
namespace {

constexpr size_t max_remembered_conflicts = 100'000;
constexpr size_t max_logged_conflicts = 10;

bool is_bare_at(const Transaction& txn, const history::Item& item) {
  const auto arrival = arrivals::find(txn, item.position);
  return arrival && arrival->id().bare;
}

}  // namespace

void Author::require_right_to_write() const {
  if (is_read_only_member) throw Error(EROFS, "this node is a read-only member of its cluster");
}

Operation Author::start(Path path, Kind kind, Action action) const {
  require_right_to_write();
  Operation op;
  op.path = std::move(path);
  op.kind = kind;
  op.action = action;
  op.node = node;
  op.writer = writer;
  op.content = Content::whole({});
  return op;
}

bool holds(const Transaction& txn, const OperationId& id) {
  const auto item = history::find(txn, id);
  return item ? id.bare || !id.is_version() || !is_bare_at(txn, *item)
              : lineage::was_pruned(txn, id) || purged::covers(txn, id);
}

void count_version(Ledger& ledger, const Operation& op, int sign) {
  if (op.kind != Kind::file || !op.is_version()) return;
  const auto times = static_cast<uint64_t>(sign);
  ledger.versions += times;
  ledger.version_bytes += times * op.content.size;
  if (op.content.root) ledger.bytes_in_blocks += times * op.content.root->data_size;
  if (!op.fits_original()) ledger.beyond_original += times;
}

Writer::Writer(Transaction txn, Author author, StampSource& stamps, Space& space, Continuity* continuity)
    : Transaction(std::move(txn)),
      author_(std::move(author)),
      stamps_(stamps.begin()),
      space_(space),
      continuity_(continuity) {}

Writer::Standing Writer::standing_of(const Path& path, Kind kind) const {
  Standing standing{tree::find(*this, path, kind), std::nullopt};
  if (standing.live && !standing.live->implicit) {
    standing.newest = standing.live->stamp;
  } else if (const auto item = history::before(*this, path, kind)) {
    standing.newest = item->stamp;
  }
  return standing;
}

void Writer::reinstate(const Operation& amendment) {
  const Position position = log(amendment);
  history::add(*this, amendment, {amendment.stamp, position, position});
  const auto live = tree::find(*this, amendment.path, amendment.kind);
  if (live && live->amended < amendment.stamp) {
    auto amended = live;
    advance(amended, amendment, 0);
    if (amended != live) tree::replace(*this, amendment.path, amendment.kind, live, amended, {});
  } else {
    rederive(amendment.path, amendment.kind, amendment.target);
  }
  is_sound([&] { agenda_.note(*this, amendment, position, live); });
}

bool Writer::apply(const Operation& op, std::string_view value, uint64_t inode) {
  if (op.extensions.local) {
    apply_local(op, value, inode);
    return true;
  }
  bool is_new = false;
  beneath_local(op.path, op.kind, [&] { is_new = apply_shared(op, value, inode); });
  return is_new;
}

bool Writer::apply_shared(const Operation& op, std::string_view value, uint64_t inode) {
  if (!op.is_version()) {
    if (holds(*this, op)) return false;
    reinstate(op);
    return true;
  }
  const Standing standing = standing_of(op.path, op.kind);
  if (standing.newest && op.stamp <= *standing.newest) {
    if (holds(*this, op)) return false;
    if (const auto bare = history::find(*this, op)) {
      fill_in(op, bare->first_position);
      return true;
    }
  } else if (op.writer != author_.writer && purged::covers(*this, op) &&
             !row(Table::time_to_key, view(op.stamp.bytes()))) {
    // No order stops this node's own saves, nor one that the original has already put in the tables.
    return false;
  }
  record_version(op, value, inode != 0 ? inode : inode_before_rename(op), standing, false);
  note_if_revenant(op);
  return true;
}

// A file from format 1 may have another number here than its identity gives it. Zero if there is none to
// keep.
uint64_t Writer::inode_before_rename(const Operation& op) const {
  uint64_t inode = 0;
  if (op.action != Action::put || !op.extensions.rename) return inode;
  is_sound([&] {
    const auto source = tree::find(*this, op.extensions.rename->path, op.kind);
    if (source && source->file() == op.extensions.identity.file) inode = source->inode;
  });
  return inode;
}

// Many operations in a row are in one folder.
const Readers& Writer::readers_now(const Path& path) {
  if (!last_readers_ || path.is_root() || last_readers_->first.is_root() ||
      last_readers_->first.parent_text() != path.parent_text()) {
    last_readers_.emplace(path, readers::now(*this, path));
  }
  return last_readers_->second;
}

// Readers are recorded here for all that comes without: from the journal, from protocol 1, from the original.
Position Writer::log(const Operation& op) {
  if (!op.extensions.readers || op.extensions.pruned_versions || op.extensions.pruned_attributes) {
    Operation recorded = op;
    if (!op.extensions.readers) recorded.extensions.readers = readers_now(op.path);
    recorded.extensions.pruned_versions = recorded.extensions.pruned_attributes = std::nullopt;
    return log(recorded);
  }
  added_operations_ = true;
  if (op.kind == Kind::folder) last_readers_.reset();
  note_seen(op);
  readers::add_barriers(*this, op);
  const Position position = arrivals::append(*this, op, origin_, transaction_, time());
  if (!transaction_) transaction_ = position;
  return position;
}

void Writer::record_version(const Operation& op, std::string_view value, uint64_t inode,
                            const Standing& standing, bool is_local) {
  const bool is_newest = !standing.newest || op.stamp > *standing.newest;
  if (op.kind == Kind::file) store_file_version(op, value, is_newest);
  const Position position = log(op);
  history::add(*this, op, {op.stamp, position, position});
  if (!is_local) history::note_attached_gaps(*this, op);
  if (!standing.newest || !is_newest) {
    // If its beginning was pruned elsewhere, the path may be of any age.
    const bool begins = op.action == Action::put && op.parents.empty() && !op.extensions.pruned_versions;
    history::mark_ancestors(
        *this, op.path,
        begins || standing.newest ? history::Item{op.stamp, position, position} : history::Item{});
  }
  if (is_newest && standing.live) readers::add_barriers(*this, op, standing.live->attributes);
  const uint64_t conflicts = row_count(Table::conflicts);
  if (op.kind == Kind::file) {
    lineage::add(*this, op, standing.newest);
    note_replaced(op, standing);
    is_sound([&] { purged::extend_to(*this, op); });
    note_if_doomed(op.path, standing);
  }
  if (is_newest) {
    tree::replace(*this, op.path, op.kind, standing.live, entry_after(op, inode, standing, is_local),
                  op.linked);
  } else {
    tree::replace(*this, op.path, op.kind, {}, {}, op.linked);
  }
  if (row_count(Table::conflicts) > conflicts && new_conflicts_.size() < max_remembered_conflicts) {
    new_conflicts_.emplace(op.path, op.kind);
  }
  is_sound([&] { agenda_.note(*this, op, position, standing.live); });
  bound_memory();
}

std::optional<Entry> Writer::entry_after(const Operation& op, uint64_t inode, const Standing& standing,
                                         bool is_local) const {
  auto entry = standing.live;
  advance(entry, op, inode);
  if (entry && !is_local) {
    // Amendments may have come first.
    for (const auto& item : history::amendments(*this, op.path, op.stamp)) {
      entry->amend(arrivals::operation_at(*this, item.position));
    }
  }
  if (!entry && op.kind == Kind::folder && standing.live && tree::has_children(*this, op.path)) {
    entry = Entry::of(op);
    const uint64_t file = op.extensions.identity.file;
    if (!op.extensions.rename && (file == 0 || file == standing.live->file()))
      entry->inode = standing.live->inode;
    entry->linked = standing.live->linked;
  }
  return entry;
}

// A doomed version stays for as long as it is the newest, and one that was refused can leave a false rival.
void Writer::note_if_doomed(const Path& path, const Standing& standing) {
  if (!standing.newest) return;
  const auto is_concerned = [&](const Doom& doom) {
    return *standing.newest < doom.below || !lineage::rivals(*this, path).empty();
  };
  if (std::ranges::any_of(purged::dooms_at(*this, path), is_concerned)) purged::make_due(*this, path);
}

void Writer::retain_blocks(const Operation& version) {
  if (!version.content.root || !version.content.has_blocks()) return;
  const auto root = find_block(version.content.root->hash);
  if (!root)
    throw Error(ENODATA, fmt::format("the content of {} is not stored", printable(version.path.text())));
  Decoder::require(BlockView::matches(*version.content.root, *root), "a version misstates its content");
  blocks::retain(*this, version.content.root->hash);
}

void Writer::store_file_version(const Operation& op, std::string_view value, bool is_newest) {
  const Key key = op.path.key();
  const auto stamp = op.stamp.bytes();
  retain_blocks(op);
  if (append_row(Table::time_to_key, view(stamp), key.extended())) {
    if (op.action == Action::put && !op.content.root) append_row(Table::time_to_data, view(stamp), value);
    dropped_values_.erase(op.stamp);
    original::queue_for_peers(*this, op);
    added_content_ |= op.action == Action::put;
  } else if (row(Table::time_to_key, view(stamp)) != key.extended()) {
    throw Error(EEXIST, fmt::format("the stamp {} belongs to another key", op.stamp.name()));
  } else {
    // The original wrote it, and may have written later ones that are not indexed yet.
    is_newest = is_newest && keys::newest(*this, key) < op.stamp;
  }
  if (is_newest) keys::set_newest(*this, key, op.stamp);
  edit_ledger().indexed_stamps++;
  count_version(edit_ledger(), op, 1);
}

// The bare record stays, for snapshots. So does its value, which the original can read.
void Writer::fill_in(const Operation& op, Position first_position) {
  Operation full = op;
  const Operation bare = arrivals::operation_at(*this, first_position);
  full.content = bare.content;
  if (!full.extensions.readers) full.extensions.readers = readers::of(*this, bare);
  Decoder::require(full.content.size == op.content.size, "a version differs from its bare form");
  history::add(*this, full, {full.stamp, first_position, log(full)});
  lineage::rebuild(*this, full.path);
  rederive(full.path, full.kind, full.stamp);
}

void Writer::rederive(const Path& path, Kind kind, const Stamp& changed) {
  const auto live = tree::find(*this, path, kind);
  if (!live || live->stamp != changed) return;
  auto entry = tree::derive(*this, path, kind);
  if (!entry) return;
  entry->inode = live->inode;
  entry->linked = live->linked;
  tree::replace(*this, path, kind, live, entry, {});
}

void Writer::start_transaction(Origin origin) {
  origin_ = origin;
  transaction_.reset();
}

void Writer::forget(const Operation& op) {
  const auto item = history::find(*this, op);
  if (!item) return;
  readers::add_barriers(*this, op);  // The migration may not have got to it.
  lineage::note_pruned(*this, op);
  history::note_gap(*this, op, *item);
  arrivals::raise_horizon(*this, history::made_up_at(*this, op));
  history::erase(*this, op);
  arrivals::erase(*this, item->first_position);
  arrivals::erase(*this, item->position);
  if (op.kind != Kind::file || !op.is_version()) return;
  if (op.content.root && op.content.has_blocks()) blocks::release(*this, op.content.root->hash);
  if (op.action == Action::put && !op.content.root) dropped_values_.insert(op.stamp);
  if (erase_row(Table::time_to_key, view(op.stamp.bytes()))) edit_ledger().indexed_stamps--;
  original::unqueue(*this, op.stamp);
  count_version(edit_ledger(), op, -1);
}

void Writer::erase(const Operation& version) {
  history::note_gap_in_snapshots(*this, version);
  forget(version);
  for (const history::Item& item : history::amendments(*this, version.path, version.stamp))
    forget(arrivals::operation_at(*this, item.position));
}

// What it writes came from no peer and no mount, so all of them hear of it. It was admitted with its causes.
void Writer::reconcile() {
  if (agenda_.empty() || author_.is_read_only_member) return;
  const std::pair admitted(added_content_, added_operations_);
  origin_ = Origin::anonymous;
  agenda_.settle(*this, [this](const Operation& op, std::string_view value) { apply(op, value); });
  std::tie(added_content_, added_operations_) = admitted;
}

std::vector<std::string> Writer::conflict_warnings() const {
  std::vector<std::string> warnings;
  for (const auto& [path, kind] : new_conflicts_) {
    if (kind == Kind::file ? !lineage::in_conflict(*this, path) : !places::has_clash(*this, path)) continue;
    if (warnings.size() == max_logged_conflicts) {
      warnings.emplace_back("there are more new conflicts");
      break;
    }
    warnings.push_back(fmt::format(
        "conflict: {} was changed on several nodes at once. See `trlmdb conflicts`", printable(path.text())));
  }
  return warnings;
}

void Writer::commit() {
  bury_revenants();
  reconcile();
  drop_fleeting();
  for (const Stamp& stamp : dropped_values_) packs::erase(*this, stamp);
  const std::vector<std::string> warnings = conflict_warnings();
  if (added_content_ || added_operations_) {
    space_.require_for_commit(*this, added_content_ ? Space::Adding::content : Space::Adding::deletes);
  }
  if (continuity_ != nullptr) continuity_->before_commit(*this);
  Transaction::commit();
  if (continuity_ != nullptr) continuity_->after_commit();
  space_.measure();
  for (const std::string& warning : warnings) trlmdb::log(Severity::warning, warning);
}

}  // namespace trlmdb
