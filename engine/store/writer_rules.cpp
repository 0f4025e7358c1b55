// What the `local` and `no-history` rules do to writes. The node that makes an operation decides, so no rule
// touches what was written before it, whatever the clocks say.
#include <algorithm>

#include "engine/content/blocks.hpp"
#include "engine/index/history.hpp"
#include "engine/index/keys.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/rules.hpp"
#include "engine/index/tree.hpp"
#include "engine/store/writer.hpp"

namespace trlmdb {
namespace {

bool is_in_history(const Transaction& txn, const Path& path, const Stamp& stamp) {
  return history::find_version(txn, path, Kind::file, stamp).has_value();
}

// What an editor keeps as NAME~ is as private as NAME.
bool is_backup_of_local(const Transaction& txn, const Rules& rules, const Path& path) {
  if (path.name().size() < 2 || !path.name().ends_with('~')) return false;
  const Path original = Path::trusted(path.text().substr(0, path.text().size() - 1));
  return rules.local.matches(original.text()) && (locals::find(txn, original) || locals::find(txn, path));
}

// The version that a save had under a temporary name, just before it got its own.
std::optional<Operation> temporary_copy_of(const Transaction& txn, const Operation& version,
                                           Instant made_after) {
  constexpr int64_t longest_save_ms = 60'000;
  const auto& source = version.extensions.rename;
  if (!source || !version.stamp.is_put() ||
      source->stamp.time < std::max(made_after, version.stamp.time.plus_ms(-longest_save_ms)))
    return std::nullopt;
  const auto earlier = history::before(txn, source->path, Kind::file, source->stamp);
  const auto later = history::after(txn, source->path, Kind::file, source->stamp);
  if ((earlier && earlier->stamp.is_put()) || !later || later->stamp.is_put() ||
      std::ranges::count(lineage::rivals(txn, source->path), source->stamp) > 0)
    return std::nullopt;
  return history::read_version(txn, source->path, Kind::file, source->stamp);
}

// Packing drops the notices, but a file that is saved without pause would fill a small store before that.
void drop_recent_notice(Transaction& txn, const Path& path, Origin origin) {
  constexpr uint64_t rows_searched = 16;
  const uint64_t last = txn.ledger().last_position.number;
  for (Position position{last}; position.number > 0 && last - position.number < rows_searched;
       position.number--) {
    const auto arrival = arrivals::find(txn, position);
    if (!arrival || arrival->origin != origin || arrival->id().path != path ||
        !arrival->operation().extensions.local)
      continue;
    arrivals::raise_horizon(txn, {});
    return arrivals::erase(txn, position);
  }
}

// Editors rename NAME to NAME~ and write NAME anew. That must not look to the peers like a delete.
bool follows_backup(const Transaction& txn, const Operation& put) {
  const auto removal = renames::newest(txn, put.path, Kind::file);
  if (!removal || removal->extensions.identity.name != put.extensions.identity.name ||
      put.path.name().size() == max_name_size)
    return false;
  const auto backup = tree::find(txn, Path::trusted(put.path.text() + '~'), Kind::file);
  return backup && backup->identity.file == removal->extensions.identity.file;
}

}  // namespace

bool Writer::has_rules() const {
  return row_count(Table::directives) > 0 || row_count(Table::locals) > 0;
}

const Rules& Writer::rules() {
  if (!rules_) rules_ = rules::in_force(*this);
  return *rules_;
}

void Writer::apply_own(Operation op, std::string_view value, uint64_t inode) {
  if (op.kind == Kind::file && has_rules()) {
    op.extensions.local = stays_local(op);
    if (!op.extensions.local) share(op);
  }
  if (!op.extensions.local) place_in_order(op);
  apply(op, value, inode);
}

bool Writer::stays_local(const Operation& op) {
  const bool matches = rules().local.matches(op.path.text()) || is_backup_of_local(*this, rules(), op.path);
  if (!matches && !locals::find(*this, op.path)) return false;
  const auto live = tree::find(*this, op.path, Kind::file);
  if (history::find(*this, op)) return false;  // The journal has given it twice.
  if (live && live->local) {
    return matches || op.action != Action::put ||
           op.stamp < history::before(*this, op.path, op.kind).value_or(history::Item{}).stamp;
  }
  if (!op.is_version())
    return !is_in_history(*this, op.path, op.target) &&
           !lineage::has_pruned_since(*this, op.path, op.kind, op.target);
  if (op.action == Action::remove) return !live;
  if (const auto& source = op.extensions.rename)
    return !live && (locals::find(*this, source->path) || !rules().local.matches(source->path.text()));
  return live ? op.linked != Instant{} && std::ranges::count(op.parents, live->stamp) == 0
              : !follows_backup(*this, op);
}

// Leaves it naming nothing that is local.
void Writer::share(Operation& op) {
  op.extensions.fleeting = rules().no_history.matches(op.path.text());
  auto& other = op.extensions.rename;
  if (other && locals::find(*this, other->path)) other.reset();
  if (const auto local = op.action == Action::put ? locals::find(*this, op.path) : std::nullopt;
      local && !history::find(*this, op)) {
    drop_local(local->version);
    show(op.path, std::nullopt, {});
    const auto newest = history::before(*this, op.path, op.kind);
    op.parents = newest ? lineage::parents_for(*this, op.path, newest->stamp) : std::vector<Stamp>{};
  }
}

void Writer::apply_local(const Operation& op, std::string_view value, uint64_t inode) {
  std::optional<locals::LocalFile> file = locals::find(*this, op.path);
  if (file ? op.stamp <= file->entry().amended && (!op.is_version() || op.stamp <= file->version.stamp)
           : op.action != Action::put)
    return;
  if (!op.is_version() && file.value().version.stamp != op.target) return;
  if (const auto live = tree::find(*this, op.path, op.kind);
      inode == 0 && live && live->local && (!op.is_version() || live->file() == Entry::of(op).file()))
    inode = live->inode;

  if (op.action == Action::put) {
    retain_blocks(op);
    if (!op.content.root) set_row(Table::time_to_data, view(op.stamp.bytes()), value);
    added_content_ = true;
  }
  if (op.is_version()) {
    if (file) drop_local(file->version);
    file = op.action == Action::put ? std::optional(locals::LocalFile{op}) : std::nullopt;
  }
  std::optional<Entry> entry;
  if (file) {
    if (!op.is_version()) file->amend(op);
    file->version.extensions.identity.moved = false;  // Work from elsewhere must not follow it here.
    locals::set(*this, *file);
    entry = file->entry();
    if (inode != 0) entry->inode = inode;
  }
  show(op.path, entry, op.linked);

  // The log gets a notice, for those who follow it. The mount knows nothing of a file that shows again.
  Operation notice = op;
  notice.attributes.xattrs.clear();
  const bool uncovers = !entry && tree::find(*this, op.path, op.kind);
  // One from elsewhere is still to be announced by the mount.
  if (origin_ != Origin::anonymous) is_sound([&] { drop_recent_notice(*this, op.path, origin_); });
  arrivals::append(*this, notice, uncovers ? Origin::anonymous : origin_, transaction_);
  bound_memory();
}

void Writer::drop_local(const Operation& version) {
  if (version.content.root && version.content.has_blocks())
    blocks::release(*this, version.content.root->hash);
  erase_row(Table::time_to_data, view(version.stamp.bytes()));
  locals::erase(*this, version.path);
}

// Without a local file, the shared one shows.
void Writer::show(const Path& path, const std::optional<Entry>& local, Instant linked) {
  tree::show(*this, path, local ? local : tree::derive_shared(*this, path, Kind::file), linked);
  if (local) return keys::set_newest(*this, path.key(), local->stamp);
  const auto newest = history::before(*this, path, Kind::file);
  newest ? keys::set_newest(*this, path.key(), newest->stamp) : keys::erase(*this, path.key());
}

// `work` sees the path as the other nodes do.
void Writer::beneath_local(const Path& path, Kind kind, const std::function<void()>& work) {
  const auto live =
      kind == Kind::file && row_count(Table::locals) > 0 ? tree::find(*this, path, kind) : std::nullopt;
  if (!live || !live->local) return work();
  show(path, std::nullopt, {});
  work();
  show(path, live, {});
}

void Writer::note_replaced(const Operation& version, const Standing& standing) {
  if (!version.extensions.fleeting && version.parents.size() < 2 &&
      !(standing.live && standing.live->fleeting))
    return;
  for (const Stamp& parent : version.parents) maybe_fleeting_.emplace(version.path, parent);
  if (standing.newest) maybe_fleeting_.emplace(version.path, std::min(*standing.newest, version.stamp));
}

// After reconciling, which may need them.
void Writer::drop_fleeting() {
  for (const auto& [path, stamp] : std::exchange(maybe_fleeting_, {})) {
    is_sound([&, &path = path, &stamp = stamp] {
      const auto version = history::read_version(*this, path, Kind::file, stamp);
      if (!version || !version->extensions.fleeting ||
          std::ranges::count(lineage::rivals(*this, path), stamp) > 0 ||
          !history::after(*this, path, Kind::file, stamp))
        return;
      erase(*version);
      if (const auto copy = temporary_copy_of(*this, *version, rules().latest_no_history)) erase(*copy);
    });
    bound_memory();
  }
}

}  // namespace trlmdb
