#include "engine/reconcile/files.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/printable.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/places.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/rules.hpp"
#include "engine/index/tree.hpp"
#include "engine/reconcile/verdict.hpp"

namespace trlmdb::reconcile {
namespace {

constexpr size_t versions_searched_for_departure = 1000;

bool shows_alike(const Entry& one, const Entry& other) {
  return one.content == other.content && one.attributes == other.attributes;
}

bool is_same_state(const Side& one, const Side& other) {
  if (!one.is_put() || !other.is_put()) return one.is_put() == other.is_put();
  const auto where = [](const Identity& identity) {
    return std::tie(identity.file, identity.name, identity.placed, identity.linked, identity.streams);
  };
  return shows_alike(one.entry, other.entry) && where(one.identity()) == where(other.identity());
}

void copy_to_local_link(Transaction& txn, const Apply& apply, const Path& link, const Entry& own,
                        Entry given) {
  given.identity = given.identity.under_name_of(own.identity);
  given.local = true;
  Plan plan(txn);
  plan.follow({own});
  plan.add(link, {given});
  plan.write(apply);
}

// Also those that a new file has covered, as when a log is rotated.
Sides departures_from(const Transaction& txn, const Path& path, const Sides& heads) {
  Sides departures;
  std::ranges::copy_if(heads, std::back_inserter(departures), &Side::is_departure);
  const auto has_first_name = [&](const Side& head) {
    return head.identity().name == heads.front().identity().name;
  };
  if (std::ranges::all_of(heads, has_first_name)) return departures;
  const Sides open = departures;
  auto item = history::before(txn, path, Kind::file);
  for (size_t step = 0; item && step < versions_searched_for_departure;
       step++, item = history::before(txn, path, Kind::file, item->stamp)) {
    if (item->stamp.is_put()) continue;
    const Operation removal = arrivals::operation_at(txn, item->position);
    const uint64_t name = removal.extensions.identity.name;
    const auto is_news = [&](const Side& head) {
      return head.identity().name == name && !removal.extensions.identity.includes(head.identity());
    };
    const auto is_same_move = [&](const Side& known) {
      return known.identity().name == name &&
             known.rename.value().path == removal.extensions.rename.value().path;
    };
    // With another departure of its name, it may have been renamed twice.
    if (renames::is_departure(removal) &&
        (has_name(departures, name) ? std::ranges::none_of(departures, is_same_move) && has_name(open, name)
                                    : std::ranges::any_of(heads, is_news)))
      departures.push_back(Side::of(txn, removal));
  }
  return departures;
}

}  // namespace

// `sides` begins with the path's newest version, if it has one.
void Files::plan_at(Plan& plan, const Path& path, Sides sides, Write when) {
  const Side newest = sides.front();
  for (const Side& side : sides) plan.follow(side);
  Verdict verdict = weigh(txn_, path, sides);
  Side& winner = verdict.winner;
  bool must_write = when == Write::always || !is_same_state(winner, newest);
  // A departure has seen the losers that it sent on, so it would hide any that have come back.
  must_write |= newest.is_departure() && !verdict.losers.empty();
  for (const Side& loser : verdict.losers) {
    // What arrives gets a new version even if it is here already: another node may be moving that the other
    // way.
    // So does one that has taken another's mtime, which may be why it has lost.
    const bool stays =
        loser.is_stored && !loser.has_arrived && std::ranges::any_of(sides, [&](const Side& stored) {
          return stored.is_stored && stored.entry.stamp == loser.entry.stamp &&
                 stored.entry.attributes.mtime == loser.entry.attributes.mtime;
        });
    if (stays) {
      winner.heads.insert(winner.heads.end(), loser.heads.begin() + 1, loser.heads.end());
    } else {
      plan.add_loser(path, loser);
    }
    must_write |= !stays || loser.heads.front() == newest.entry.stamp;
  }
  // A head that would be listed although it has been dealt with needs a descendant.
  for (const Stamp& head : winner.heads) {
    must_write =
        must_write || (head != newest.entry.stamp && !lineage::agree(txn_, path, newest.entry.stamp, head));
  }
  if (must_write) plan.add(path, winner);
}

// Heads of one name, or all of them, go where the route leads, and a departure takes their place.
bool Files::move(const Path& from, std::optional<uint64_t> name, const Route& route) {
  const Sides heads = heads_at(txn_, from, Kind::file);
  Sides there = heads_at(txn_, route.to, Kind::file);
  const bool holds_plain_file = there.empty() && tree::find(txn_, route.to, Kind::file);
  if (holds_plain_file || !can_hold(route.to, Kind::file)) return false;
  const auto plain_delete = there.empty() ? history::before(txn_, route.to, Kind::file) : std::nullopt;

  Plan plan(txn_);
  Sides staying;
  std::optional<Side> departure;
  const size_t count_there = there.size();
  for (const Side& head : heads) {
    if (head.is_departure() || head.identity().name != name.value_or(head.identity().name)) {
      staying.push_back(head);
      continue;
    }
    if (must_stay(head, route.replacements)) return false;
    if (auto side = recast(head, route.replacements)) there.push_back(side->coming_from(from));
    if (departure) {
      departure->heads.push_back(head.entry.stamp);
    } else {
      departure = head.departing_for(route.to);
      if (route.first_step) departure->rename = route.first_step;
    }
    plan.follow(head);
  }
  if (!departure) return false;
  if (there.size() > count_there) {
    if (plain_delete) there.back().heads = {plain_delete->stamp};
    plan_at(plan, route.to, std::move(there), Write::always);
  }
  staying.push_back(std::move(*departure));
  plan_at(plan, from, std::move(staying), Write::always);
  plan.write(apply_);
  revisit_(route.to);
  revisit_(from);
  return true;
}

void Files::move_all(const Path& from, const Path& to) {
  const auto local = locals::find(txn_, from);
  if (local && can_hold(to, Kind::file) && !locals::find(txn_, to)) {
    const Side side{local->entry()};
    if (!rules::in_force(txn_)->local.matches(to.text()))
      log(Severity::warning, fmt::format("a peer has renamed the folder of the local file {}. As {} no rule "
                                         "covers it, so its next save shares it",
                                         printable(from.text()), printable(to.text())));
    Plan plan(txn_);
    plan.add(to, side);
    plan.add(from, side.departing_for(to));
    plan.write(apply_);
  }
  // Where its folder has gone, nothing would say that it has replaced another file.
  const Sides heads = heads_at(txn_, from, Kind::file);
  for (const Side& departure : heads.size() > 1 ? departures_from(txn_, from, heads) : Sides{}) {
    const auto route = route_of(from, departure);
    if (route && !route->replacements.empty() && follow_departure(from, heads, departure)) break;
  }
  move(from, std::nullopt, {to});
}

// Of two places for one name, the later stands.
bool Files::follow_name(const Path& path, const Side& head) {
  const Identity& identity = head.identity();
  const auto other = renames::elsewhere(txn_, identity.name, Kind::file, path);
  if (!other) return false;
  const Instant placed = tree::find(txn_, *other, Kind::file).value().identity.placed;
  // At a tie, a place whose folder has been renamed would only be left again.
  const auto rank = [&](Instant time, const Path& place) {
    return std::tuple(time, !renames::has_departed(txn_, place.parent(), Kind::folder), place);
  };
  const bool stays = head.is_put() && identity.moved && rank(identity.placed, path) > rank(placed, *other);
  return stays ? move(*other, identity.name, {path}) : move(path, identity.name, {*other});
}

std::optional<Files::Route> Files::route_of(const Path& path, const Side& departure) const {
  const auto first = history::read_version(txn_, path, Kind::file, departure.entry.stamp);
  const auto last = renames::last_departure(txn_, first.value());
  if (!last || last->extensions.rename.value().path == path) return std::nullopt;
  const Path& to = last->extensions.rename.value().path;
  const Sides there = heads_at(txn_, to, Kind::file);
  if (has_name(there, departure.identity().name)) return Route{to};

  Replacements replacements = replacements_after(txn_, *first, there);
  if (replacements.empty()) return std::nullopt;
  return Route{to, std::move(replacements), departure.rename};
}

// A file that went there and back may have losers in both places. All nodes must send those the same way.
bool Files::is_undone(const Path& path, const Side& departure, const Path& destination) const {
  const Sides there = heads_at(txn_, destination, Kind::file);
  return there.size() > 1 &&
         std::ranges::any_of(departures_from(txn_, destination, there), [&](const Side& later) {
           if (later.identity().name != departure.identity().name ||
               later.entry.stamp <= departure.entry.stamp)
             return false;
           const auto back = route_of(destination, later);
           return back && back->to == path;
         });
}

bool Files::follow_departure(const Path& path, const Sides& heads, const Side& departure) {
  const auto route = route_of(path, departure);
  if (!route) return false;
  const uint64_t name = departure.identity().name;
  const auto is_left_behind = [&](const Side& head) {
    return head.is_put() && head.identity().name == name &&
           head.identity().placed <= departure.identity().placed;
  };
  const auto has_come_back = [&](const Side& head) {
    return head.is_put() && head.identity().name == name && !is_left_behind(head);
  };
  if (std::ranges::any_of(heads, has_come_back) && route->replacements.empty()) return false;
  if (is_undone(path, departure, route->to)) return false;
  if (std::ranges::any_of(heads, is_left_behind)) return move(path, name, *route);
  const auto copy = renames::elsewhere(txn_, name, Kind::file, route->to);
  if (!copy || *copy == path) return false;
  // It was renamed twice. At the end of this route it has replaced a file, been deleted, or lost a conflict.
  if (!route->replacements.empty()) return move(*copy, name, *route);
  const Sides there = heads_at(txn_, route->to, Kind::file);
  const auto head = std::ranges::find(there, name, [](const Side& side) { return side.identity().name; });
  return follow_name(route->to, *head);
}

void Files::settle(const Path& path) {
  Sides heads = heads_at(txn_, path, Kind::file);
  for (const Side& head : heads) {
    if (!head.is_departure() && follow_name(path, head)) return;
  }
  if (heads.size() < 2) return;
  for (const Side& departure : departures_from(txn_, path, heads)) {
    if (follow_departure(path, heads, departure)) return revisit_(path);
  }
  Plan plan(txn_);
  plan_at(plan, path, std::move(heads), Write::if_changed);
  plan.write(apply_);
}

// The first name takes in what the others have, and then they take in what it has.
void Files::level_links(uint64_t file) {
  std::vector<Path> links = places::of_links(txn_, file);
  std::ranges::stable_partition(links, [&](const Path& link) { return !locals::find(txn_, link); });
  const auto take = [&](const Path& link, const Path& source) {
    const auto own = tree::find(txn_, link, Kind::file);
    const auto given = tree::find(txn_, source, Kind::file);
    if (!own || !given || own->identity.file != given->identity.file || shows_alike(*own, *given)) return;
    if (given->local) return;
    if (own->local) return copy_to_local_link(txn_, apply_, link, *own, *given);
    Sides sides = heads_at(txn_, link, Kind::file);
    if (sides.empty()) return;
    sides.emplace_back(Side{*given, {}, false}).entry.identity = given->identity.under_name_of(own->identity);
    Plan plan(txn_);
    plan_at(plan, link, std::move(sides), Write::if_changed);
    plan.write(apply_);
  };
  for (size_t i = 1; i < links.size(); i++) take(links.front(), links[i]);
  for (size_t i = 1; i < links.size(); i++) take(links[i], links.front());
}

}  // namespace trlmdb::reconcile
