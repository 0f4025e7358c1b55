#include "engine/store/overlay.hpp"

#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/places.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb {
namespace {

// Sorts a folder's names of one kind together.
std::string name_key(std::string_view folder, Kind kind, std::string_view name) {
  std::string key;
  key.reserve(folder.size() + 2 + name.size());
  key.append(folder).append(1, '\0').append(1, static_cast<char>(kind)).append(name);
  return key;
}

std::string name_key(const Path& path, Kind kind) {
  return name_key(path.parent_text(), kind, path.name());
}

}  // namespace

void Overlay::add(Pending pending) {
  cost_ += pending.cost;
  unexamined_++;
  for (const Change& change : pending_.emplace_back(std::move(pending)).changes) {
    const Operation& op = change.op;
    if (change.is_superseded) continue;
    auto& earlier = changes_by_name_[name_key(op.path, op.kind)];
    if (op.is_version()) earlier.clear();
    earlier.push_back(&change);
    if (op.extensions.identity.linked) changes_by_link_.emplace(op.extensions.identity.file, &change);
    if (op.linked == Instant{}) continue;
    Instant& linked = linked_by_folder_[std::string(op.path.parent_text())];
    linked = std::max(linked, op.linked);
  }
}

void Overlay::show_blocks(const BlockBatch& batch) {
  for (const Block& block : batch.blocks) blocks_.emplace(block.ref.hash, &block);
}

void Overlay::drop_through(Ticket committed) {
  if (views_.use_count() > 1) return;
  while (!pending_.empty() && pending_.front().ticket.record <= committed.record &&
         pending_.front().ticket.batch <= committed.batch) {
    forget(pending_.front());
    pending_.pop_front();
  }
}

void Overlay::forget(const Pending& pending) {
  cost_ -= pending.cost;
  for (const Change& change : pending.changes) {
    const auto changes = changes_by_name_.find(name_key(change.op.path, change.op.kind));
    if (changes != changes_by_name_.end() && changes->second.front() == &change) {
      changes->second.erase(changes->second.begin());
      if (changes->second.empty()) changes_by_name_.erase(changes);
    }
    if (change.op.extensions.identity.linked && !change.is_superseded) {
      changes_by_link_.erase(changes_by_link_.lower_bound(change.op.extensions.identity.file));
    }
    const auto linked = linked_by_folder_.find(change.op.path.parent_text());
    if (linked != linked_by_folder_.end() && linked->second <= change.op.linked) {
      linked_by_folder_.erase(linked);
    }
  }
  for (const auto& batch : pending.batches) {
    for (const Block& block : batch->blocks) blocks_.erase(blocks_.lower_bound(block.ref.hash));
  }
}

bool Overlay::is_left_behind(const Transaction& committed, const Operation& op) const {
  // A rename that is pending itself has a change at the place where LMDB has the file.
  const auto is_pending = [&](const Path& path, Kind kind) {
    return changes_by_name_.contains(name_key(path, kind));
  };
  const auto has_moved = [&](uint64_t name, Kind kind, const Path& path) {
    const auto place = name != 0 ? renames::follow(committed, name, kind, path) : std::nullopt;
    return place && !is_pending(*place, kind);
  };
  const Identity& identity = op.extensions.identity;
  if (has_moved(identity.name, op.kind, op.path)) return true;
  if (op.path.parent_text().empty()) return false;
  const Path folder = op.path.parent();
  if (!identity.moved && identity.folder != 0) return has_moved(identity.folder, Kind::folder, folder);
  return renames::has_departed(committed, folder, Kind::folder) && !is_pending(folder, Kind::folder);
}

bool Overlay::meets_rename(const Transaction& committed) {
  if (std::exchange(examined_state_, committed.id()) != committed.id()) unexamined_ = pending_.size();
  const auto count = static_cast<ptrdiff_t>(std::min(std::exchange(unexamined_, 0), pending_.size()));
  if (count == 0 || committed.row_count(Table::places) == 0) return false;
  bool meets = false;
  // Whoever looks at a damaged path gets the error.
  is_sound([&] {
    meets = std::any_of(pending_.end() - count, pending_.end(), [&](const Pending& pending) {
      return std::ranges::any_of(pending.changes,
                                 [&](const Change& change) { return is_left_behind(committed, change.op); });
    });
  });
  return meets;
}

Overlay::View::View(const Overlay& owner, Transaction txn)
    : owner_(owner), txn_(std::move(txn)), keeps_pending_(owner.views_) {}

Overlay::View::~View() = default;

std::optional<Entry> Overlay::View::find(const Path& path, Kind kind) const {
  std::optional<Entry> entry = tree::find(txn_, path, kind);
  if (owner_.changes_by_name_.empty()) return entry;
  if (const auto changes = owner_.changes_by_name_.find(name_key(path, kind));
      changes != owner_.changes_by_name_.end()) {
    // Until the commit has merged them, this node's appends show, so that its next ones follow them.
    const Identity& own = changes->second.front()->op.extensions.identity;
    if (entry && !own.streams.empty() && own.has_base_of(entry->identity) && !entry->identity.includes(own))
      entry->stamp = {};
    for (const Change* change : changes->second) advance(entry, change->op, change->inode);
  }
  if (entry && kind == Kind::folder) {
    const auto linked = owner_.linked_by_folder_.find(path.text());
    if (linked != owner_.linked_by_folder_.end()) entry->linked = std::max(entry->linked, linked->second);
  }
  return entry;
}

void Overlay::View::list(const Path& folder, Kind kind, std::string_view after,
                         const std::function<bool(std::string_view, const Entry&)>& visit) const {
  const std::string prefix = name_key(folder.text(), kind, {});
  auto pending = owner_.changes_by_name_.upper_bound(prefix + std::string(after));
  const auto pending_name = [&]() -> std::optional<std::string_view> {
    if (pending == owner_.changes_by_name_.end() || !pending->first.starts_with(prefix)) return std::nullopt;
    return std::string_view(pending->first).substr(prefix.size());
  };
  const auto visit_current = [&](std::string_view name) {
    const auto entry = find(folder.child(name), kind);
    return !entry || visit(name, *entry);
  };
  bool more = true;
  tree::list(txn_, folder, kind, after, [&](std::string_view name, std::string_view row) {
    bool changed = kind == Kind::folder && !owner_.linked_by_folder_.empty();
    for (auto next = pending_name(); more && next && *next <= name; ++pending, next = pending_name()) {
      if (*next == name) {
        changed = true;
      } else {
        more = visit_current(*next);
      }
    }
    return more = more && (changed ? visit_current(name) : visit(name, tree::decode(row)));
  });
  for (auto next = pending_name(); more && next; ++pending, next = pending_name()) {
    more = visit_current(*next);
  }
}

size_t Overlay::View::count(const Path& folder, Kind kind, size_t limit) const {
  size_t found = 0;
  const std::string prefix = name_key(folder.text(), kind, {});
  const auto pending = owner_.changes_by_name_.upper_bound(prefix);
  if (pending != owner_.changes_by_name_.end() && pending->first.starts_with(prefix)) {
    list(folder, kind, {}, [&](std::string_view, const Entry&) { return ++found < limit; });
  } else {
    tree::list(txn_, folder, kind, {}, [&](std::string_view, std::string_view) { return ++found < limit; });
  }
  return found;
}

std::optional<Stamp> Overlay::View::newest(const Path& path, Kind kind) const {
  std::optional<Stamp> newest;
  if (const auto item = history::before(txn_, path, kind)) newest = item->stamp;
  if (const auto local = kind == Kind::file ? locals::find(txn_, path) : std::nullopt)
    newest = local->version.stamp;
  const auto changes = owner_.changes_by_name_.find(name_key(path, kind));
  if (changes == owner_.changes_by_name_.end()) return newest;
  const Operation& op = changes->second.front()->op;
  return op.is_version() ? std::max(newest, std::optional(op.stamp)) : newest;
}

std::optional<Operation> Overlay::View::newest_version(const Path& path, Kind kind) const {
  const auto local = kind == Kind::file ? locals::find(txn_, path) : std::nullopt;
  std::optional<Operation> newest = local ? local->version : renames::newest(txn_, path, kind);
  const auto changes = owner_.changes_by_name_.find(name_key(path, kind));
  if (changes == owner_.changes_by_name_.end()) return newest;
  const Operation& op = changes->second.front()->op;
  return op.is_version() && (!newest || newest->stamp < op.stamp) ? op : newest;
}

std::vector<Path> Overlay::View::links(uint64_t file) const {
  std::vector<Path> paths = places::of_links(txn_, file);
  for (auto [link, end] = owner_.changes_by_link_.equal_range(file); link != end; ++link)
    paths.push_back(link->second->op.path);
  std::ranges::sort(paths);
  paths.erase(std::unique(paths.begin(), paths.end()), paths.end());
  std::erase_if(paths, [&](const Path& path) {
    if (owner_.changes_by_name_.empty() || !owner_.changes_by_name_.contains(name_key(path, Kind::file)))
      return false;
    const auto entry = find(path, Kind::file);
    return !entry || entry->identity.file != file;
  });
  return paths;
}

std::string_view Overlay::View::whole_value(const Path& path, const Entry& entry) const {
  const auto changes = owner_.changes_by_name_.find(name_key(path, Kind::file));
  if (changes != owner_.changes_by_name_.end() && changes->second.front()->op.stamp == entry.stamp) {
    return changes->second.front()->value;
  }
  return values::whole(txn_, entry.stamp, entry.content);
}

std::optional<std::string_view> Overlay::View::find_block(const Digest& hash) const {
  const auto block = owner_.blocks_.find(hash);
  return block != owner_.blocks_.end() ? block->second->encoded : txn_.find_block(hash);
}

}  // namespace trlmdb
