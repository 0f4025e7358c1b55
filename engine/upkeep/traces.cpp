#include "engine/upkeep/traces.hpp"

#include <algorithm>

#include "engine/index/arrivals.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb {
namespace {

const Stamp end_of_time = Moment{}.until;

// When the folder that had the name before this one was removed.
Stamp start_of_folder(const Transaction& txn, const Extensions::Counterpart& folder) {
  auto earlier = history::before(txn, folder.path, Kind::folder, folder.stamp);
  while (earlier && earlier->stamp.is_put())
    earlier = history::before(txn, folder.path, Kind::folder, earlier->stamp);
  return earlier ? earlier->stamp : Stamp{};
}

using Fingerprint = std::tuple<uint64_t, uint64_t, Digest>;
Fingerprint fingerprint_of(const Content& content) {
  return {content.size, content.checksum, content.root ? content.root->hash : Digest{}};
}

// The plain puts and deletes of one transaction. Those of the same content are taken for renames.
struct Halves {
  using Version = std::pair<Path, Stamp>;

  void add(const Transaction& txn, const Operation& op) {
    if (op.action == Action::put)
      return void(puts.emplace(fingerprint_of(op.content), Version{op.path, op.stamp}));
    const auto removed = history::before(txn, op.path, Kind::file, op.stamp);
    if (!removed || !removed->stamp.is_put()) return;
    sources[fingerprint_of(arrivals::operation_at(txn, removed->position).content)].emplace(
        op.path.name(), Version{op.path, removed->stamp});
  }

  void pair_up(std::multimap<Version, Version>& renames) {
    for (const auto& [content, put] : puts) {
      const auto alike = sources.find(content);
      if (alike == sources.end()) continue;
      const auto source =
          alike->second.size() == 1 ? alike->second.begin() : alike->second.find(put.first.name());
      if (source != alike->second.end()) renames.insert({{put, source->second}, {source->second, put}});
    }
    *this = {};
  }

  std::multimap<Fingerprint, Version> puts;
  std::map<Fingerprint, std::map<std::string, Version, std::less<>>> sources;  // Then by name.
};

}  // namespace

const Traces::Connections& Traces::connections() {
  if (connections_) return *connections_;
  Connections& found = connections_.emplace();
  Halves halves;
  Position transaction;
  arrivals::scan(txn_, {}, [&](const Arrival& arrival) {
    if (std::exchange(transaction, arrival.transaction) != arrival.transaction)
      halves.pair_up(found.unmarked_renames);
    const Operation op = arrival.operation();
    const Identity& identity = op.extensions.identity;
    progress_("reading the log", arrival.position.number, txn_.ledger().last_position.number);
    if (op.kind != Kind::file || !op.is_version() || op.extensions.local) return true;
    if (identity.linked && op.action == Action::put)
      found.links.emplace(identity.file, Version{op.path, op.stamp});
    if (identity.is_plain()) halves.add(txn_, op);
    if (const auto& to = op.extensions.rename;
        to && op.action == Action::remove && !history::find_version(txn_, to->path, Kind::file, to->stamp))
      found.lost_renames.emplace(Version{to->path, to->stamp}, Version{op.path, op.stamp});
    return true;
  });
  halves.pair_up(found.unmarked_renames);
  return found;
}

void Traces::add(const Path& path, const Stamp& stamp) {
  if (stamp.is_put() && found_[path].insert(stamp).second) unfollowed_.emplace_back(path, stamp);
}

// Where the put of a rename has been pruned, the delete still says where the file went.
void Traces::add_lost_sources(const Path& path, const Stamp& from, const Stamp& below) {
  const auto& lost = connections().lost_renames;
  for (auto rename = lost.lower_bound({path, from});
       rename != lost.end() && rename->first < Version{path, below}; ++rename) {
    const auto& [source, departure] = rename->second;
    if (!stays_.emplace(source, departure).second) continue;
    const auto name_at = [&, &source = source](const Stamp& stamp) {
      return Entry::of(history::read_version(txn_, source, Kind::file, stamp).value()).known().name;
    };
    const Stamp last = history::before(txn_, source, Kind::file, departure).value_or(history::Item{}).stamp;
    const uint64_t name =
        history::read_version(txn_, source, Kind::file, departure).value().extensions.identity.name;
    if (last.is_put() && name_at(last) == name) add_stay(source, last);
    add_lost_sources(source, last, departure);
  }
}

void Traces::add_file(const Path& path, const Stamp& from, const Stamp& below) {
  add_lost_sources(path, from, below);
  auto item = history::after(txn_, path, Kind::file, from);
  if (item && from == Stamp{} && !history::after(txn_, path, Kind::file, below)) {
    whole_.insert(path);
    found_[path];
    for (const Stamp& parent : lineage::absent_ancestors(txn_, path).parents) add(path, parent);
  }
  for (; item && item->stamp < below; item = history::after(txn_, path, Kind::file, item->stamp))
    add(path, item->stamp);
}

// A file that was deleted before its folder was renamed has its history under the old name alone.
void Traces::add_folder(const Path& folder, const Stamp& from, const Stamp& below) {
  for (std::optional<Path> path = folder; path; path = history::next_path(txn_, folder, *path)) {
    add_file(*path, from, below);
    for (auto item = history::after(txn_, *path, Kind::folder, from); item && item->stamp < below;
         item = history::after(txn_, *path, Kind::folder, item->stamp)) {
      const auto source = arrivals::operation_at(txn_, item->position).extensions.rename;
      if (!item->stamp.is_put() || !source || !folder_renames_.emplace(*path, item->stamp).second) continue;
      add_folder(source->path, start_of_folder(txn_, *source), item->stamp);
    }
  }
}

void Traces::add_under_old_folders(const Path& path, const Stamp& below) {
  for (Path folder = path.parent(); !folder.is_root(); folder = folder.parent()) {
    for (auto item = history::before(txn_, folder, Kind::folder, below); item;
         item = history::before(txn_, folder, Kind::folder, item->stamp)) {
      const auto source = arrivals::operation_at(txn_, item->position).extensions.rename;
      if (!item->stamp.is_put() || !source || !folder_renames_.emplace(path, item->stamp).second) continue;
      const Path old = path.rebased(folder, source->path);
      add_folder(old, start_of_folder(txn_, *source), item->stamp);
      add_companions(old, start_of_folder(txn_, *source), item->stamp);
      add_under_old_folders(old, item->stamp);
    }
  }
}

void Traces::add_companions(const Path& path, const Stamp& from, const Stamp& below) {
  for (const Path& companion : companions_of(path)) {
    add_file(companion, from, below);
    if (below == end_of_time && tree::find(txn_, companion, Kind::file)) live_companions_.insert(companion);
  }
}

// All the versions that one file had while it was at `path`.
void Traces::add_stay(const Path& path, const Stamp& stamp) {
  if (!stays_.emplace(path, stamp).second) return;
  const auto known = history::read_version(txn_, path, Kind::file, stamp);
  add(path, stamp);
  const uint64_t name = known ? known->extensions.identity.name : 0;
  const auto is_same_file = [&](const history::Item& item) {
    return name != 0 && arrivals::operation_at(txn_, item.position).extensions.identity.name == name;
  };
  auto earlier = history::before(txn_, path, Kind::file, stamp);
  for (; known && earlier && (earlier->stamp.is_put() || is_same_file(*earlier)) &&
         stays_.emplace(path, earlier->stamp).second;
       earlier = history::before(txn_, path, Kind::file, earlier->stamp))
    add(path, earlier->stamp);
  auto later = history::after(txn_, path, Kind::file, stamp);
  for (; later && is_same_file(*later) && stays_.emplace(path, later->stamp).second;
       later = history::after(txn_, path, Kind::file, later->stamp))
    add(path, later->stamp);
  const Stamp from = earlier ? earlier->stamp : Stamp{};
  if (!known) return;
  add_companions(path, from, later ? later->stamp : end_of_time);
  add_lost_sources(path, from, stamp);
}

// Backwards a rename leads to the file's earlier life. Forwards it leads to one copy, for what the new name
// held before and after is another matter.
void Traces::follow(const Operation& version) {
  const Extensions& extensions = version.extensions;
  if (const auto& source = extensions.rename) {
    const bool is_backup = source->path.text() + '~' == version.path.text();
    is_backup ? add(source->path, source->stamp) : add_stay(source->path, source->stamp);
  }
  if (const auto next = history::after(txn_, version.path, Kind::file, version.stamp);
      next && !next->stamp.is_put()) {
    if (const auto to = arrivals::operation_at(txn_, next->position).extensions.rename) {
      add(to->path, to->stamp);
      renamed_copies_.emplace(to->path, to->stamp);
    }
  }
  if (extensions.identity.linked && linked_files_.insert(extensions.identity.file).second) {
    for (auto [link, end] = connections().links.equal_range(extensions.identity.file); link != end; ++link)
      add(link->second.first, link->second.second);
  }
  if (!extensions.identity.is_plain()) return;
  for (auto [half, end] = connections().unmarked_renames.equal_range({version.path, version.stamp});
       half != end; ++half) {
    const auto& [path, stamp] = half->second;
    stamp < version.stamp ? add_stay(path, stamp) : add(path, stamp);
    // Its folder was renamed, and so all that was done under that name belongs to it.
    if (stamp > version.stamp || path.name() != version.path.name()) continue;
    add_file(path, {}, stamp);
    add_companions(path, {}, version.stamp);
  }
}

void Traces::follow_all() {
  while (!unfollowed_.empty()) {
    const auto [path, stamp] = std::move(unfollowed_.back());
    unfollowed_.pop_back();
    if (const auto version = history::read_version(txn_, path, Kind::file, stamp)) follow(*version);
    progress_("finding versions", ++followed_, 0);
  }
}

void Traces::add_tree(const Path& top) {
  add_folder(top, {}, end_of_time);
  if (!tree::find(txn_, top, Kind::folder)) add_companions(top, {}, end_of_time);
  add_under_old_folders(top, end_of_time);
  follow_all();
}

void Traces::add_deleted(const Path& top, Instant until) {
  const auto add_if_deleted = [&](const Path& path) {
    auto item = history::before(txn_, path, Kind::file, Moment::at(until).until);
    while (item && item->stamp.is_put()) item = history::before(txn_, path, Kind::file, item->stamp);
    for (; item; item = history::before(txn_, path, Kind::file, item->stamp)) add(path, item->stamp);
  };
  for (std::optional<Path> path = top; path; path = history::next_path(txn_, top, *path))
    add_if_deleted(*path);
  for (const Path& companion : companions_of(top)) add_if_deleted(companion);
  follow_all();
}

void Traces::add_covered(const Doom& doom) {
  for (auto item = history::before(txn_, doom.path, Kind::file, doom.below);
       item && item->stamp >= doom.first; item = history::before(txn_, doom.path, Kind::file, item->stamp)) {
    if (doom.covers(arrivals::operation_at(txn_, item->position))) add(doom.path, item->stamp);
  }
  follow_all();
}

// One for each run of versions that only deletes interrupt.
void Traces::add_dooms(const Path& path, const std::set<Stamp>& stamps, std::vector<Doom>& dooms) const {
  const Stamp newest = history::before(txn_, path, Kind::file).value_or(history::Item{}).stamp;
  const lineage::Absent absent =
      whole_.contains(path) ? lineage::absent_ancestors(txn_, path) : lineage::Absent{};
  std::optional<Doom> run;
  if (!absent.marks.empty())
    run = {path, {}, std::min(newest, history::after(txn_, path, Kind::file).value().stamp)};
  for (const Mark& mark : absent.marks) run->add(mark);
  const auto take = [&](const history::Item& item) {
    run->add({arrivals::operation_at(txn_, item.position).writer, item.stamp.successor()});
    for (const history::Item& amendment : history::amendments(txn_, path, item.stamp))
      run->add({arrivals::operation_at(txn_, amendment.position).writer, amendment.stamp.successor()});
    run->below = history::after(txn_, path, Kind::file, item.stamp).value().stamp;
  };
  for (const Stamp& stamp : stamps) {
    const auto item = history::find_version(txn_, path, Kind::file, stamp);
    if (!item) dooms.push_back({path, stamp, stamp.successor(), {}, stamp.successor()});
    if (!item || stamp == newest) continue;
    while (run && run->below < stamp && !run->below.is_put())
      take(history::find_version(txn_, path, Kind::file, run->below).value());
    if (run && run->below != stamp) dooms.push_back(*std::exchange(run, std::nullopt));
    if (!run) run = {path, stamp};
    take(*item);
  }
  if (run && whole_.contains(path)) run->below = newest;
  if (run) dooms.push_back(std::move(*run));
}

std::vector<Doom> Traces::dooms() const {
  std::vector<Doom> dooms;
  for (const auto& [path, stamps] : found_) add_dooms(path, stamps, dooms);
  return dooms;
}

std::set<Path> Traces::leftovers() const {
  std::set<Fingerprint> erased;
  std::set<Fingerprint> live;
  for (const auto& [path, stamps] : found_) {
    for (const Stamp& stamp : stamps) {
      const auto version = history::read_version(txn_, path, Kind::file, stamp);
      if (!version || version->content.size == 0) continue;
      const bool is_live = !history::after(txn_, path, Kind::file, stamp);
      if (!is_live || whole_.contains(path))
        (is_live ? live : erased).insert(fingerprint_of(version->content));
    }
  }
  std::set<Path> paths = live_companions_;
  for (const auto& [path, stamp] : renamed_copies_) {
    const auto next = history::after(txn_, path, Kind::file, stamp);
    const bool is_outside = !whole_.contains(path) && history::find_version(txn_, path, Kind::file, stamp);
    if (is_outside && next && next->stamp.is_put() && !found_.at(path).contains(next->stamp))
      paths.insert(path);
  }
  arrivals::scan(txn_, {}, [&](const Arrival& arrival) {
    const Operation op = arrival.operation();
    const Fingerprint content = fingerprint_of(op.content);
    if (!erased.contains(content) || live.contains(content) || op.extensions.local) return true;
    const auto found = found_.find(op.path);
    if (found == found_.end() || !found->second.contains(op.stamp) ||
        !history::after(txn_, op.path, op.kind, op.stamp))
      paths.insert(op.path);
    return true;
  });
  return paths;
}

}  // namespace trlmdb
