#include "engine/index/lineage.hpp"

#include <algorithm>

#include "engine/content/values.hpp"
#include "engine/index/history.hpp"

namespace trlmdb::lineage {
namespace {

constexpr size_t max_marks = 128;

// A writer amends only its newest version, each time with a greater stamp, so its amendments are
// ordered by target and then by stamp. By stamp alone they are not, where clocks differ.
struct AmendmentMark {
  WriterId writer;
  std::pair<Stamp, Stamp> through;

  bool operator==(const AmendmentMark&) const = default;
};

// A path with a plain, unpruned chain of versions has no row.
struct State {
  std::vector<Stamp> rivals;
  std::vector<Stamp> awaited;  // Named as parents, and not here yet.
  std::vector<Mark> covered;   // Named as further ancestors.
  std::vector<Mark> pruned;
  Stamp floor;  // The greatest bare version, which descends from everything below it.
  std::vector<AmendmentMark> pruned_amendments{};

  bool operator==(const State&) const = default;
};

std::string row_key(const Transaction& txn, const Path& path, Kind kind) {
  return std::string(view(txn.hash(path.text()))) += static_cast<char>(kind);
}

State load(const Transaction& txn, const Path& path, Kind kind = Kind::file) {
  const auto row =
      txn.row_count(Table::lineage) == 0 ? std::nullopt : txn.row(Table::lineage, row_key(txn, path, kind));
  if (!row) return {};
  Decoder in(verified(*row));
  State state{decode_stamps(in), decode_stamps(in), decode_marks(in), decode_marks(in), Stamp::decode(in)};
  while (!in.done()) {
    state.pruned_amendments.push_back({WriterId{in.u64()}, {Stamp::decode(in), Stamp::decode(in)}});
  }
  return state;
}

// Writer ids come and go. A version whose mark is gone is taken in again if a peer offers it, at worst as
// a side of a conflict.
template <class AnyMark, class Age>
void drop_oldest(std::vector<AnyMark>& marks, Age age) {
  while (marks.size() > max_marks) marks.erase(std::ranges::min_element(marks, {}, age));
}

void save(Transaction& txn, const Path& path, Kind kind, State& state) {
  drop_oldest(state.covered, &Mark::below);
  drop_oldest(state.pruned, &Mark::below);
  drop_oldest(state.pruned_amendments, &AmendmentMark::through);
  if (state == State{}) {
    txn.erase_row(Table::lineage, row_key(txn, path, kind));
    return;
  }
  Encoder out;
  encode_stamps(out, state.rivals);
  encode_stamps(out, state.awaited);
  encode_marks(out, state.covered);
  encode_marks(out, state.pruned);
  out.raw(view(state.floor.bytes()));
  for (const auto& [writer, through] : state.pruned_amendments) {
    out.u64(static_cast<uint64_t>(writer)).raw(view(through.first.bytes())).raw(view(through.second.bytes()));
  }
  txn.set_row(Table::lineage, row_key(txn, path, kind), with_checksum(out.take()));
}

void raise(std::vector<Mark>& marks, const Mark& mark) {
  const auto found = std::ranges::find(marks, mark.writer, &Mark::writer);
  if (found == marks.end()) {
    marks.push_back(mark);
  } else {
    found->below = std::max(found->below, mark.below);
  }
}

bool is_under(const std::vector<Mark>& marks, const OperationId& id) {
  return std::ranges::any_of(
      marks, [&](const Mark& mark) { return mark.writer == id.writer && id.stamp < mark.below; });
}

std::optional<Operation> find_version(const Transaction& txn, const Path& path, const Stamp& stamp) {
  return history::read_version(txn, path, Kind::file, stamp);
}

bool same_content(const Transaction& txn, const Path& path, const Stamp& one, const Stamp& other) {
  if (!one.is_put() || !other.is_put()) return one.is_put() == other.is_put();
  // Damage in an old version must not stop new ones from arriving.
  bool same = false;
  is_sound([&] {
    const auto left = find_version(txn, path, one);
    const auto right = find_version(txn, path, other);
    same = left && right && left->attributes.is_same_type(right->attributes) &&
           values::equal({txn, one, left->content}, {txn, other, right->content});
  });
  return same;
}

// No writer has this id. Its edits are the times at which a version took the place of a losing side.
Identity::Author turncoat_of(const Identity& identity) {
  return identity.author_of(WriterId{0});
}

// Reconciling may have passed the other's content on under a writer id of its own.
bool is_by_author_of(const Operation& version, const Operation& other) {
  const Identity& others = other.extensions.identity;
  if (others.is_plain()) return version.writer == other.writer;
  const Identity::Author author = others.latest().author;
  return author == others.author_of(version.writer) ||
         Identity::kin_of(author, 0) == Identity::kin_of(others.appender_of(version.writer), 0);
}

bool differ(const Transaction& txn, const Path& path, const Stamp& newest, const std::vector<Stamp>& rivals) {
  return std::ranges::any_of(rivals, [&](const Stamp& rival) { return !agree(txn, path, newest, rival); });
}

// Adds a version to `heads`, and drops those that it descends from.
void merge(const Transaction& txn, const Operation& version, State& state, std::vector<Stamp>& heads) {
  const bool awaited = std::erase(state.awaited, version.stamp) > 0;
  const bool superseded = awaited || version.stamp < state.floor || is_under(state.covered, version);
  for (const Stamp& parent : version.parents) {
    const bool known = std::erase(heads, parent) > 0 ||
                       history::find_version(txn, version.path, Kind::file, parent) ||
                       std::ranges::find(state.awaited, parent) != state.awaited.end();
    const bool is_covered = std::ranges::count(version.covers, parent.successor(), &Mark::below) > 0;
    if (!known && !is_covered) state.awaited.push_back(parent);
  }
  if (version.bare) state.floor = std::max(state.floor, version.stamp);
  for (const Mark& mark : version.covers) raise(state.covered, mark);
  std::erase_if(heads, [&](const Stamp& head) {
    const auto op = version.covers.empty() ? std::nullopt : find_version(txn, version.path, head);
    return head < state.floor || (op && is_under(version.covers, *op));
  });
  if (!superseded) heads.push_back(version.stamp);
}

void save_heads(Transaction& txn, const Path& path, State& state, std::vector<Stamp> heads,
                const Stamp& newest) {
  std::erase(heads, newest);
  std::ranges::sort(heads);
  state.rivals = std::move(heads);
  save(txn, path, Kind::file, state);
  const ShortHash key = txn.hash(path.text());
  if (differ(txn, path, newest, state.rivals)) {
    txn.set_row(Table::conflicts, view(key), path.text());
  } else {
    txn.erase_row(Table::conflicts, view(key));
  }
}

// Has the version stand for all below the marks, but for the sides of a conflict.
void cover(const Transaction& txn, Operation& version, const State& state, std::vector<Mark> marks) {
  for (const Mark& mark : state.covered) raise(marks, mark);
  for (Mark mark : marks) {
    mark.below = std::min(mark.below, version.stamp);
    for (const Stamp& stamp : state.rivals) {
      const auto rival = find_version(txn, version.path, stamp);
      if (rival && rival->writer == mark.writer) mark.below = std::min(mark.below, stamp);
    }
    raise(version.covers, mark);
  }
}

}  // namespace

void add(Transaction& txn, const Operation& version, const std::optional<Stamp>& newest) {
  State state = load(txn, version.path);
  const bool follows_on =
      newest ? version.parents.size() == 1 && version.parents[0] == *newest : version.parents.empty();
  if (follows_on && !version.bare && version.covers.empty() && state.rivals.empty() &&
      state.awaited.empty()) {
    return;
  }

  std::vector<Stamp> heads = state.rivals;
  if (newest) heads.push_back(*newest);
  merge(txn, version, state, heads);
  save_heads(txn, version.path, state, std::move(heads), std::max(version.stamp, newest.value_or(Stamp{})));
}

void rebuild(Transaction& txn, const Path& path) {
  State old;
  is_sound([&] { old = load(txn, path); });
  State state;
  state.pruned = old.pruned;
  state.pruned_amendments = old.pruned_amendments;
  state.covered = old.covered;
  std::vector<Stamp> heads;
  Stamp newest;
  for (auto item = history::after(txn, path, Kind::file); item;
       item = history::after(txn, path, Kind::file, newest)) {
    const Operation version = arrivals::operation_at(txn, item->position);
    merge(txn, version, state, heads);
    newest = version.stamp;
    // Its descendants may have been pruned, but it was no head then.
    if (is_under(old.pruned, version) && std::ranges::find(old.rivals, newest) == old.rivals.end()) {
      std::erase(heads, newest);
    }
  }
  if (!old.pruned.empty()) state.awaited = old.awaited;
  save_heads(txn, path, state, std::move(heads), newest);
}

std::vector<Stamp> rivals(const Transaction& txn, const Path& path) {
  return load(txn, path).rivals;
}

bool agree(const Transaction& txn, const Path& path, const Stamp& newest, const Stamp& rival) {
  bool is_included = false;
  is_sound([&] {
    const auto later = find_version(txn, path, newest);
    const auto earlier = find_version(txn, path, rival);
    if (!later || !earlier) return;
    const Identity& identity = later->extensions.identity;
    is_included = (identity.includes(earlier->extensions.identity) &&
                   (rival.is_put() || !earlier->extensions.rename)) ||
                  (!rival.is_put() && identity.follows_delete(earlier->extensions.identity, rival.time));
  });
  return is_included || same_content(txn, path, newest, rival);
}

void succeed(const Transaction& txn, Operation& version, const Stamp& seen) {
  version.parents = parents_for(txn, version.path, seen);
  Identity& identity = version.extensions.identity;
  const bool is_rewrite =
      identity.is_plain() || (identity.latest().author == identity.author_of(version.writer) &&
                              identity.latest().time >= version.stamp.time);
  if (!is_rewrite) return;
  for (const Stamp& stamp : rivals(txn, version.path)) {
    if (stamp >= seen || std::ranges::count(version.parents, stamp) > 0) continue;
    is_sound([&] {
      const auto rival = find_version(txn, version.path, stamp);
      const auto replaced = find_version(txn, version.path, seen);
      if (!rival || !replaced) return;
      const bool is_own = is_by_author_of(version, *rival) && !is_by_author_of(version, *replaced);
      if (is_own) {
        std::erase(version.parents, seen);
        version.parents.push_back(stamp);
      }
      if (identity.is_plain()) return;
      if (is_own) {
        identity.edits.resize(1);
        identity.absorb(rival->extensions.identity);
        identity.note_seen({turncoat_of(identity), version.stamp.time});
      }
      // From here on the two have a common past, so that this deliberate write wins as the later one.
      const auto& opposed = (is_own ? replaced : rival)->extensions.identity.edits;
      if (!opposed.empty()) identity.note_seen({opposed.front().author, {}});
    });
  }
}

bool has_changed_sides(const Identity& one, const Identity& other) {
  const auto time_in = [](const Identity& identity) {
    const auto edit = std::ranges::find(identity.edits, turncoat_of(identity), &Identity::Edit::author);
    return edit != identity.edits.end() ? edit->time : Instant{};
  };
  return time_in(one) != time_in(other);
}

std::vector<Stamp> parents_for(const Transaction& txn, const Path& path, const Stamp& seen) {
  std::vector<Stamp> parents{seen};
  for (const Stamp& rival : rivals(txn, path)) {
    if (rival < seen && agree(txn, path, seen, rival)) parents.push_back(rival);
  }
  return parents;
}

void note_pruned(Transaction& txn, const Operation& op) {
  State state = load(txn, op.path, op.kind);
  if (!op.is_version()) {
    auto mark = std::ranges::find(state.pruned_amendments, op.writer, &AmendmentMark::writer);
    if (mark == state.pruned_amendments.end()) mark = state.pruned_amendments.insert(mark, {op.writer, {}});
    mark->through = std::max(mark->through, {op.target, op.stamp});
    return save(txn, op.path, op.kind, state);
  }
  raise(state.pruned, {op.writer, op.stamp.successor()});
  if (op.kind == Kind::file) {
    // What it said about its ancestors must outlive it.
    for (const Mark& mark : op.covers) raise(state.covered, mark);
    for (const Stamp& stamp : op.parents) {
      if (const auto parent = find_version(txn, op.path, stamp)) {
        raise(state.pruned, {parent->writer, stamp.successor()});
      }
    }
  }
  save(txn, op.path, op.kind, state);
}

void dismiss(Transaction& txn, const Path& path, const Stamp& rival) {
  State state = load(txn, path);
  if (std::erase(state.rivals, rival) == 0) return;
  save_heads(txn, path, state, state.rivals, history::before(txn, path, Kind::file).value().stamp);
}

Absent absent_ancestors(const Transaction& txn, const Path& path) {
  State state = load(txn, path);
  for (const Mark& mark : state.covered) raise(state.pruned, mark);
  return {std::move(state.pruned), std::move(state.awaited)};
}

std::optional<std::vector<Mark>> settled_past(const Transaction& txn, const Path& path, Kind kind) {
  State state = load(txn, path, kind);
  if (!state.rivals.empty() || !state.awaited.empty() || state.floor != Stamp{}) return std::nullopt;
  for (const Mark& mark : state.covered) raise(state.pruned, mark);
  return std::move(state.pruned);
}

void erase(Transaction& txn, const Path& path, Kind kind) {
  txn.erase_row(Table::lineage, row_key(txn, path, kind));
}

Stamp pruned_below(const Transaction& txn, const Path& path, Kind kind) {
  Stamp greatest;
  for (const Mark& mark : load(txn, path, kind).pruned) greatest = std::max(greatest, mark.below);
  return greatest;
}

bool has_pruned_since(const Transaction& txn, const Path& path, Kind kind, const Stamp& version) {
  return pruned_below(txn, path, kind) > version.successor() ||
         std::ranges::any_of(load(txn, path, kind).pruned_amendments,
                             [&](const AmendmentMark& mark) { return mark.through.first >= version; });
}

bool was_pruned(const Transaction& txn, const OperationId& id) {
  const State state = load(txn, id.path, id.kind);
  if (id.is_version()) return is_under(state.pruned, id);
  return std::ranges::any_of(state.pruned_amendments, [&](const AmendmentMark& mark) {
    return mark.writer == id.writer && std::pair(id.target, id.stamp) <= mark.through;
  });
}

void bridge_pruned_parents(const Transaction& txn, Operation& version) {
  if (version.kind != Kind::file || version.parents.empty()) return;
  const State state = load(txn, version.path);
  const auto is_here = [&](const Stamp& parent) {
    return history::find_version(txn, version.path, Kind::file, parent).has_value();
  };
  if (state.pruned.empty() || std::ranges::all_of(version.parents, is_here)) return;

  cover(txn, version, state, state.pruned);
}

void bridge_all_ancestors(const Transaction& txn, Operation& version) {
  if (version.kind != Kind::file || version.parents.empty()) return;
  const State state = load(txn, version.path);
  std::vector<Mark> marks = state.pruned;
  for (auto item = history::before(txn, version.path, Kind::file, version.stamp);
       item && marks.size() < max_marks; item = history::before(txn, version.path, Kind::file, item->stamp)) {
    // Damage in an old version must not stop the new one.
    is_sound([&] {
      const auto arrival = arrivals::find(txn, item->position);
      if (arrival) raise(marks, {arrival->id().writer, item->stamp.successor()});
    });
  }
  cover(txn, version, state, std::move(marks));
}

void for_each_conflict(const Transaction& txn, const std::function<void(const Path&)>& visit) {
  RowCursor rows = txn.rows(Table::conflicts);
  for (auto row = rows.at_or_after({}); row; row = rows.next()) visit(Path::parse(row->value));
}

bool in_conflict(const Transaction& txn, const Path& path) {
  return txn.row(Table::conflicts, view(txn.hash(path.text()))).has_value();
}

bool heads_differ(const Transaction& txn, const Path& path) {
  const std::vector<Stamp> others = rivals(txn, path);
  const auto newest = others.empty() ? std::nullopt : history::before(txn, path, Kind::file);
  return newest && differ(txn, path, newest->stamp, others);
}

}  // namespace trlmdb::lineage
