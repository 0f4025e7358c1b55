#include "engine/reconcile/folders.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb::reconcile {
namespace {

constexpr size_t versions_searched = 16;

bool is_vacated(const Transaction& txn, const Path& path, const Entry& folder) {
  return folder.implicit && folder.stamp != Stamp{} && renames::has_departed(txn, path, Kind::folder);
}

// Also one that would be, once something is moved there.
std::optional<Path> nearest_vacated(const Transaction& txn, Path path) {
  for (; !path.is_root(); path = path.parent()) {
    if (renames::has_departed(txn, path, Kind::folder)) return path;
  }
  return std::nullopt;
}

// The one that was placed later goes on. Two different folders keep only the permissions that both gave.
Side united(Side one, Side other) {
  const auto rank = [](const Side& side) { return std::pair(side.identity().placed, side.identity().name); };
  if (rank(one) < rank(other)) std::swap(one, other);
  Identity& identity = one.entry.identity;
  identity.moved |= other.identity().moved;
  identity.absorb(other.identity());
  identity.clash = std::max(identity.clash, other.identity().clash);
  if (identity.name == other.identity().name) {
    one.take_attributes(other.entry, Side::Times::no);
    return one;
  }
  uint32_t& mode = one.entry.attributes.mode;
  const uint32_t others = other.entry.attributes.mode;
  mode = (mode & others) | ((mode | others) & S_ISVTX);
  identity.note_set(Attributes::mode_field, other.identity().set[Identity::mode]);
  one.entry.attributes.xattrs.merge(other.entry.attributes.xattrs);
  while (one.entry.attributes.xattrs_size() > max_xattrs_size)
    one.entry.attributes.xattrs.erase(one.entry.attributes.xattrs.begin());
  const bool has_shut_out = one.keep_private(Attributes(one.entry.attributes), other.entry.attributes);
  if (has_shut_out || identity.placed != Instant{})
    identity.clash = std::max(identity.clash, Identity::Clash::merged);
  return one;
}

// Whether someone who had seen the put has removed, moved or replaced it.
bool was_replaced(const Transaction& txn, const Operation& put) {
  const Identity& identity = put.extensions.identity;
  auto item = history::after(txn, put.path, Kind::folder, put.stamp);
  for (size_t step = 0; item && step < versions_searched;
       step++, item = history::after(txn, put.path, Kind::folder, item->stamp)) {
    const Identity later = arrivals::operation_at(txn, item->position).extensions.identity;
    if (later.is_plain() ||
        (later.name == identity.name ? later.placed >= identity.placed : later.includes(identity))) {
      return true;
    }
  }
  return item.has_value();
}

}  // namespace

std::optional<Path> vacated_around(const Transaction& txn, Path folder) {
  for (; !folder.is_root(); folder = folder.parent()) {
    const auto entry = tree::find(txn, folder, Kind::folder);
    if (!entry || !entry->implicit) break;
    if (is_vacated(txn, folder, *entry)) return folder;
  }
  return std::nullopt;
}

std::optional<Path> folder_moved_from_under(const Transaction& txn, const Path& path,
                                            const Identity& identity) {
  if (identity.moved || identity.folder == 0 || txn.row_count(Table::places) == 0) return std::nullopt;
  return renames::elsewhere(txn, identity.folder, Kind::folder, path.parent());
}

void Folders::weigh_displaced(const Path& path, const Stamp& stamp) {
  const auto put = history::read_version(txn_, path, Kind::folder, stamp);
  const Sides newest = heads_at(txn_, path, Kind::folder);
  if (!put || newest.empty() || newest.front().entry.stamp == stamp) return;
  if (put->extensions.identity.is_plain() || was_replaced(txn_, *put)) return;
  const Side displaced = Side::of(txn_, *put);
  Plan plan(txn_);
  plan.follow(displaced);
  plan.add(path, newest.front().is_put() ? united(displaced, newest.front()) : displaced);
  plan.write(apply_);
  revisit_(path);
}

void Folders::move(const Path& from, const Path& to, const std::function<void(Identity&)>& change) {
  const Sides heads = heads_at(txn_, from, Kind::folder);
  if (heads.empty() || !heads.front().is_put() || to.is_root() || to.is_within(from) ||
      !can_hold(to, Kind::folder))
    return;
  Side arriving = heads.front().coming_from(from);
  if (change) change(arriving.entry.identity);
  Plan plan(txn_);
  if (const auto version = renames::newest(txn_, to, Kind::folder)) {
    Side there = Side::of(txn_, *version);
    there.entry.identity = there.is_put() ? there.entry.known() : there.identity();
    arriving.entry.identity.absorb(there.identity());
    plan.follow(there);
    if (there.is_put()) arriving = united(arriving, there);
  }
  plan.add(to, arriving);
  plan.add(from, heads.front().departing_for(to));
  plan.write(apply_);
  revisit_(to);
  revisit_(from);
}

// The folder that was removed here may have been renamed meanwhile.
void Folders::follow_removal(const Path& path) {
  auto item = history::before(txn_, path, Kind::folder);
  for (size_t step = 0; item && step < versions_searched;
       step++, item = history::before(txn_, path, Kind::folder, item->stamp)) {
    if (item->stamp.is_put()) continue;
    const Operation removal = arrivals::operation_at(txn_, item->position);
    if (removal.extensions.rename || removal.extensions.identity.is_plain()) continue;
    const auto place = renames::elsewhere(txn_, removal.extensions.identity.name, Kind::folder, path);
    if (!place) continue;
    Side gone = heads_at(txn_, *place, Kind::folder).at(0).departing_for({});
    gone.rename.reset();
    // It may come back in both places.
    gone.entry.identity.file = inode_number(checksum(place->text(), gone.identity().file));
    Plan plan(txn_);
    plan.follow(Side::of(txn_, removal));
    plan.add(*place, gone);
    plan.write(apply_);
  }
}

void Folders::send_to_own_folder(const Path& path, Kind kind) {
  const auto entry = tree::find(txn_, path, kind);
  const auto home =
      entry && !entry->implicit ? folder_moved_from_under(txn_, path, entry->identity) : std::nullopt;
  if (!home) return;
  const Path place = Path::trusted(home->text() + '/' + std::string(path.name()));
  kind == Kind::file ? files_.move_all(path, place) : move(path, place);
}

// Another folder has the name now, so the one that left it is not vacated, but may have got new files
// meanwhile.
void Folders::return_strays(const Path& path) {
  const auto newest = renames::newest(txn_, path, Kind::folder);
  if (!newest || newest->action != Action::put) return;
  auto item = history::before(txn_, path, Kind::folder, newest->stamp);
  for (size_t step = 0; item && step < versions_searched;
       step++, item = history::before(txn_, path, Kind::folder, item->stamp)) {
    const uint64_t name = arrivals::operation_at(txn_, item->position).extensions.identity.name;
    if (!renames::elsewhere(txn_, name, Kind::folder, path)) continue;
    for (const Kind kind : {Kind::folder, Kind::file}) {
      for (auto child = tree::next_child(txn_, path, kind, {}); child;
           child = tree::next_child(txn_, path, kind, child->path.name())) {
        if (!child->entry.identity.moved) send_to_own_folder(child->path, kind);
      }
    }
    return;
  }
}

void Folders::settle(const Path& path) {
  follow_removal(path);
  return_strays(path);
  send_to_own_folder(path, Kind::folder);
  const Sides heads = heads_at(txn_, path, Kind::folder);
  if (!heads.empty() && heads.front().is_put()) {
    const Identity& identity = heads.front().identity();
    if (const auto other = renames::elsewhere(txn_, identity.name, Kind::folder, path)) {
      const Instant placed = tree::find(txn_, *other, Kind::folder).value().identity.placed;
      const bool stays = !path.is_within(*other) && identity.moved &&
                         std::tie(identity.placed, path) > std::tie(placed, *other);
      stays || other->is_within(path) ? move(*other, path) : move(path, *other);
    }
  }
  const auto own = vacated_around(txn_, path);
  if (const auto vacated = own || path.is_root() ? own : vacated_around(txn_, path.parent())) empty(*vacated);
}

std::optional<Path> Folders::new_place_of(const Path& vacated) const {
  const Operation departure = renames::newest(txn_, vacated, Kind::folder).value();
  return renames::follow(txn_, departure.extensions.identity.name, Kind::folder, vacated);
}

// Where it has gone may lie in another vacated folder, which then goes first.
void Folders::empty(const Path& vacated) {
  // If the folder has since been removed, and its last place has moved on, there is nowhere better.
  const auto first = new_place_of(vacated);
  const auto there = first ? tree::find(txn_, *first, Kind::folder) : std::nullopt;
  if (!first || ((!there || there->implicit) && nearest_vacated(txn_, *first)))
    return keep(vacated, Identity::Clash::none);
  std::vector<Path> chain{vacated};
  for (auto place = first; place; place = new_place_of(chain.back())) {
    const auto around =
        std::ranges::find_if(chain, [&](const Path& folder) { return place->is_within(folder); });
    const auto next = around != chain.end() ? *around : nearest_vacated(txn_, *place);
    if (const auto again = next ? std::ranges::find(chain, *next) : chain.end(); again != chain.end()) {
      uncross({again, chain.end()});
      return revisit_(vacated);
    }
    if (!next || !new_place_of(*next)) {
      // The last may have nothing in it yet. Then what is bound for it goes on from there in its turn.
      while (!tree::find(txn_, chain.back(), Kind::folder)) chain.pop_back();
      move_contents(chain.back(), new_place_of(chain.back()).value());
      if (chain.size() > 1) revisit_(vacated);
      return;
    }
    chain.push_back(*next);
  }
}

void Folders::move_contents(const Path& from, const Path& to) {
  for (const Kind kind : {Kind::folder, Kind::file}) {
    for (auto child = tree::next_child(txn_, from, kind, {}); child;
         child = tree::next_child(txn_, from, kind, child->path.name())) {
      const Path place = Path::trusted(to.text() + '/' + std::string(child->path.name()));
      if (kind == Kind::file) {
        files_.move_all(child->path, place);
      } else if (is_vacated(txn_, child->path, child->entry)) {
        revisit_(child->path);
      } else if (child->entry.implicit || child->entry.identity.is_plain()) {
        move_contents(child->path, place);
      } else {
        move(child->path, place);
      }
    }
  }
}

// It becomes a folder of its own, with what is in it.
void Folders::keep(const Path& vacated, Identity::Clash clash) {
  Side folder = heads_at(txn_, vacated, Kind::folder).at(0);
  folder.entry.stamp.counter |= 1;
  folder.rename.reset();
  Identity& identity = folder.entry.identity;
  identity.file = identity.name = number_of(folder.entry.stamp);
  identity.clash = clash;
  Plan plan(txn_);
  plan.add(vacated, folder);
  plan.write(apply_);
}

// Folders have been moved into each other. The latest of those moves is taken back.
void Folders::uncross(const std::vector<Path>& circle) {
  std::optional<std::tuple<Instant, Path, Path>> latest;
  for (const Path& vacated : circle) {
    Path origin = vacated;
    for (Path path = new_place_of(vacated).value(); !path.is_root() && !origin.is_root();
         path = path.parent(), origin = origin.parent()) {
      const auto folder = tree::find(txn_, path, Kind::folder);
      if (!folder || folder->implicit) break;
      const auto before = renames::newest(txn_, origin, Kind::folder);
      if (!before || before->extensions.identity.name != folder->identity.name) break;
      latest = std::max(latest, std::optional(std::tuple(folder->identity.placed, path, origin)));
    }
  }
  if (!latest) return keep(circle.back(), Identity::Clash::crossed);
  move(std::get<1>(*latest), std::get<2>(*latest), [](Identity& identity) {
    identity.placed = identity.placed.next();
    identity.clash = Identity::Clash::crossed;
  });
}

}  // namespace trlmdb::reconcile
