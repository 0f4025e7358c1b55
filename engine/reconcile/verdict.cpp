#include "engine/reconcile/verdict.hpp"

#include <algorithm>
#include <tuple>

#include "engine/content/values.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/rules.hpp"
#include "engine/reconcile/appends.hpp"
#include "engine/reconcile/lines.hpp"
#include "engine/reconcile/side_bytes.hpp"

namespace trlmdb::reconcile {
namespace {

// The later edit ranks higher. The rest only makes the order total, and the same on every node.
auto rank_of(const Side& side) {
  const Content& content = side.entry.content;
  return std::tuple(side.edited(), content.size, content.checksum,
                    content.root ? content.root->hash : Digest{}, side.identity().file, side.is_stored,
                    side.entry.stamp);
}

bool covers(const Side& side, const Side& other) {
  return side.identity().includes(other.identity()) ||
         (side.is_put() && !other.is_put() &&
          side.identity().follows_delete(other.identity(), other.entry.stamp.time));
}

void take_heads(Side& side, const Side& other) {
  side.heads.insert(side.heads.end(), other.heads.begin(), other.heads.end());
}

// All but the content.
void take_the_rest(Side& side, const Side& other, Side::Times times) {
  Identity& identity = side.entry.identity;
  const Identity& others = other.identity();
  // Two nodes have begun the same log. A departure keeps its name, since that says whose way it shows.
  if (!side.is_departure() && identity.has_base_of(others) && others.name > identity.name)
    std::tie(identity.name, identity.file) = std::tie(others.name, others.file);
  if (identity.name != others.name && !identity.has_base_of(others)) return;
  if (side.is_put()) side.take_attributes(other.entry, other.is_put() ? times : Side::Times::no);
  identity.placed = std::max(identity.placed, others.placed);
  identity.moved |= others.moved;
  identity.linked |= others.linked && others.file == identity.file;
}

Side joined(Side side, const Side& other) {
  const bool are_strangers =
      side.is_put() && other.is_put() && !side.identity().shares_past(other.identity());
  if (are_strangers) side.entry.attributes.mode &= other.entry.attributes.mode | S_IFMT;
  take_the_rest(side, other, Side::Times::too);
  side.entry.identity.absorb(other.identity());
  take_heads(side, other);
  side.has_arrived |= other.has_arrived;
  return side;
}

std::optional<Side> join_appends(Transaction& txn, const Side& keeper, const Side& donor) {
  std::optional<Side> merged;
  while_content_is_here([&] { merged = merge_appends(txn, keeper, donor); });
  if (!merged) return std::nullopt;
  merged->entry.attributes.mtime = std::max(keeper.entry.attributes.mtime, donor.entry.attributes.mtime);
  Side both = joined(std::move(*merged), donor);
  if (keeper.identity().name != donor.identity().name)
    both.keep_private(keeper.entry.attributes, donor.entry.attributes);
  return both;
}

bool has_same_content(const Transaction& txn, const Side& one, const Side& other) {
  if (!one.is_put() || !other.is_put()) return one.is_put() == other.is_put();
  if (!one.entry.attributes.is_same_type(other.entry.attributes)) return false;
  if (one.value || other.value) return one.entry.content == other.entry.content;
  return values::equal({txn, one.entry.stamp, one.entry.content},
                       {txn, other.entry.stamp, other.entry.content});
}

// Empty if they are a conflict. `higher` has the higher rank.
std::optional<Side> combine(Transaction& txn, const Side& higher, const Side& lower) {
  if (covers(higher, lower)) return joined(higher, lower);
  if (covers(lower, higher)) return joined(lower, higher);
  if (higher.identity().has_base_of(lower.identity()) && higher.is_put() && lower.is_put() &&
      S_ISREG(higher.entry.attributes.mode) && S_ISREG(lower.entry.attributes.mode)) {
    const auto [smaller, larger] =
        std::ranges::minmax({&higher, &lower}, {}, [](const Side* side) { return side->entry.content.size; });
    auto merged = join_appends(txn, *larger, *smaller);
    return merged ? merged : join_appends(txn, *smaller, *larger);
  }
  return has_same_content(txn, higher, lower) ? std::optional(joined(higher, lower)) : std::nullopt;
}

std::optional<Side> join_lines(Transaction& txn, const Path& path, const Side& higher, const Side& lower) {
  if (lineage::has_changed_sides(higher.identity(), lower.identity())) return std::nullopt;
  std::optional<Side> merged;
  while_content_is_here([&] { is_sound([&] { merged = merge_lines(txn, path, higher, lower).side; }); });
  if (!merged) return std::nullopt;
  ContentEditor bytes(merged->value.value());
  store_in(*merged, txn, bytes);
  return joined(std::move(*merged), lower);
}

// False if no two can be combined.
template <class Combine>
bool combine_two(Sides& sides, Combine combine) {
  std::ranges::sort(sides, std::greater{}, rank_of);
  for (auto higher = sides.begin(); higher != sides.end(); ++higher) {
    for (auto lower = higher + 1; lower != sides.end(); ++lower) {
      if (auto both = combine(*higher, *lower)) {
        *higher = std::move(*both);
        sides.erase(lower);
        return true;
      }
    }
  }
  return false;
}

// Among sides with a common past the latest stands. Between those that have none, time of saving says little.
Sides::iterator find_winner(Sides& ranked) {
  std::vector<Sides::iterator> finalists;
  for (auto side = ranked.begin(); side != ranked.end(); ++side) {
    const auto is_kin = [&](const Side& higher) { return higher.identity().shares_past(side->identity()); };
    if (std::none_of(ranked.begin(), side, is_kin)) finalists.push_back(side);
  }
  // The latest may have been made where a file was deleted and forgotten, and a stale node still has that.
  const Instant forgotten = ranked.front().identity().deletes_seen;
  std::erase_if(finalists, [&](auto side) { return side != ranked.begin() && side->edited() < forgotten; });
  if (std::ranges::any_of(finalists, [](auto side) { return side->entry.content.size > 0; })) {
    std::erase_if(finalists, [](auto side) {
      return side->is_put() && S_ISREG(side->entry.attributes.mode) && side->entry.content.size == 0;
    });
  }
  // A file that was moved in keeps its old mtime, but is newer than the deletes before that.
  Instant moved_in;
  for (const auto side : finalists) {
    if (side->is_put()) moved_in = std::max(moved_in, side->identity().placed);
  }
  std::erase_if(finalists, [&](auto side) { return !side->is_put() && side->edited() < moved_in; });
  return *std::ranges::max_element(finalists, {}, [](auto side) {
    return side->is_put() ? side->entry.attributes.mtime : side->edited().file_time();
  });
}

// What could follow a departure has done so. Anything else stays, since it may be nowhere else.
Sides take_idle_departures(Sides& sides) {
  const auto idle = std::ranges::stable_partition(sides, std::not_fn(&Side::is_departure));
  const auto first = idle.begin() == sides.begin() ? sides.end() : idle.begin();
  Sides taken(first, sides.end());
  sides.erase(first, sides.end());
  return taken;
}

}  // namespace

Verdict weigh(Transaction& txn, const Path& path, Sides sides) {
  const Sides idle = take_idle_departures(sides);
  const auto combine_whole = [&](const Side& higher, const Side& lower) {
    return combine(txn, higher, lower);
  };
  const auto combine_lines = [&](const Side& higher, const Side& lower) {
    return join_lines(txn, path, higher, lower);
  };
  const bool merges_lines = sides.size() > 1 && rules::in_force(txn)->merge.matches(path.text());
  while (combine_two(sides, combine_whole) || (merges_lines && combine_two(sides, combine_lines))) continue;
  const auto winner = find_winner(sides);
  Verdict verdict{std::move(*winner), {}};
  sides.erase(winner);
  for (const Side& side : idle) {
    take_heads(verdict.winner, side);
    if (side.identity().name == verdict.winner.identity().name)
      verdict.winner.entry.identity.note_departure(side.identity().name);
  }
  for (Side& loser : sides) {
    take_the_rest(verdict.winner, loser, Side::Times::no);
    verdict.losers.push_back(std::move(loser));
  }
  return verdict;
}

}  // namespace trlmdb::reconcile
