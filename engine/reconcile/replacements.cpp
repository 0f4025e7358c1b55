#include "engine/reconcile/replacements.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/renames.hpp"

namespace trlmdb::reconcile {
namespace {

// Where the chain goes on after this one, it is another file's.
Operation last_under_its_name(const Transaction& txn, Operation departure) {
  while (true) {
    auto next = renames::newest(txn, departure.extensions.rename.value().path, Kind::file);
    if (!next || !renames::is_departure(*next) ||
        next->extensions.identity.name != departure.extensions.identity.name)
      return departure;
    departure = std::move(*next);
  }
}

// A departure that reconciling wrote has seen other edits than those that the rename took along.
std::optional<Identity> identity_before(const Transaction& txn, const Operation& arrival,
                                        const Operation& departure) {
  const auto& source = arrival.extensions.rename;
  if (!source) return std::nullopt;
  if (const auto version = history::read_version(txn, source->path, Kind::file, source->stamp))
    return Entry::of(*version).known();
  return departure.writer == arrival.writer ? std::optional(departure.extensions.identity) : std::nullopt;
}

}  // namespace

Replacements replacements_after(const Transaction& txn, Operation departure, const Sides& there) {
  for (Replacements found;;) {
    const Operation replacing = last_under_its_name(txn, std::move(departure));
    const Extensions::Counterpart& replaced = replacing.extensions.rename.value();
    const auto arrival = history::read_version(txn, replaced.path, Kind::file, replaced.stamp);
    const auto left = arrival ? identity_before(txn, *arrival, replacing) : std::nullopt;
    if (!left) return {};
    const Identity& arrived = arrival->extensions.identity;
    found.push_back({*left, arrived});
    if (has_name(there, arrived.name)) return found;
    auto next = renames::newest(txn, replaced.path, Kind::file);
    if (!next || !renames::is_departure(*next) || next->extensions.identity.name != arrived.name) return {};
    departure = std::move(*next);
  }
}

bool must_stay(const Side& side, const Replacements& replacements) {
  return std::ranges::any_of(replacements, [&](const Replacement& replacement) {
    return side.identity().has_met_departure_of(replacement.left);
  });
}

std::optional<Side> recast(Side side, const Replacements& replacements) {
  Identity& identity = side.entry.identity;
  for (const auto& [left, arrived] : replacements) {
    if (!side.is_put() || left.includes(identity)) return std::nullopt;
    const bool goes_on_from_it = identity.includes(left);
    identity = arrived.with_content_of(identity);
    if (goes_on_from_it) identity.absorb(arrived);
    identity.note_departure(left.name);
  }
  return side;
}

}  // namespace trlmdb::reconcile
