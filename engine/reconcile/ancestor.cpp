#include "engine/reconcile/ancestor.hpp"

#include <algorithm>
#include <map>

#include "engine/index/history.hpp"

namespace trlmdb::reconcile {
namespace {

constexpr size_t max_versions_searched = 100'000;
constexpr size_t max_names_searched = 64;

// Of each author, the latest that both have seen.
std::vector<Identity::Edit> common_edits(const Identity& one, const Identity& other) {
  std::vector<Identity::Edit> common;
  for (const Identity::Edit& own : one.all_seen()) {
    for (const Identity::Edit& others : other.all_seen()) {
      const Instant time = std::min(own.time, others.time);
      if (own.author == others.author && time != Instant{}) common.push_back({own.author, time});
    }
  }
  return common;
}

bool has_all(const Identity& identity, const std::vector<Identity::Edit>& edits) {
  const std::vector<Identity::Edit> seen = identity.all_seen();
  return std::ranges::all_of(edits, [&](const Identity::Edit& edit) {
    return std::ranges::any_of(
        seen, [&](const auto& own) { return own.author == edit.author && own.time >= edit.time; });
  });
}

// Parents do not lead through renames, but identities do.
std::optional<Side> by_identity(const Transaction& txn, const Path& path, const Side& one,
                                const Side& other) {
  const std::vector<Identity::Edit> common = common_edits(one.identity(), other.identity());
  if (common.empty()) return std::nullopt;
  std::vector<Path> names{path};
  const auto add_name = [&](const std::optional<Extensions::Counterpart>& source) {
    if (source && names.size() < max_names_searched && std::ranges::count(names, source->path) == 0)
      names.push_back(source->path);
  };
  add_name(one.rename);
  add_name(other.rename);
  for (size_t index = 0, steps = 0; index < names.size(); index++) {
    const Path name = names[index];
    for (auto item = history::before(txn, name, Kind::file); item && steps++ < max_versions_searched;
         item = history::before(txn, name, Kind::file, item->stamp)) {
      if (!item->stamp.is_put()) continue;
      const Operation version = arrivals::operation_at(txn, item->position);
      const Identity identity = Entry::of(version).known();
      if (one.identity().includes(identity) && other.identity().includes(identity) &&
          has_all(identity, common))
        return Side::of(txn, version);
      // An editor's temporary name has none of the file's past.
      if (version.parents.empty() || !version.parents.front().is_put()) add_name(version.extensions.rename);
    }
  }
  return std::nullopt;
}

std::optional<Side> by_parents(const Transaction& txn, const Path& path, const Side& one, const Side& other) {
  constexpr unsigned both = 3;
  std::map<Stamp, unsigned, std::greater<>> reached_from;
  for (const Stamp& head : one.heads) reached_from[head] |= 1;
  for (const Stamp& head : other.heads) reached_from[head] |= 2;
  for (size_t steps = 0; !reached_from.empty() && steps < max_versions_searched; steps++) {
    const auto newest = reached_from.extract(reached_from.begin());
    const auto version = history::read_version(txn, path, Kind::file, newest.key());
    if (!version) break;
    if (newest.mapped() == both)
      return version->stamp.is_put() ? std::optional(Side::of(txn, *version)) : std::nullopt;
    for (const Stamp& parent : version->parents) reached_from[parent] |= newest.mapped();
  }
  return std::nullopt;
}

}  // namespace

std::optional<Side> common_ancestor(const Transaction& txn, const Path& path, const Side& one,
                                    const Side& other) {
  return (one.identity().is_plain() || other.identity().is_plain() ? by_parents : by_identity)(txn, path, one,
                                                                                               other);
}

}  // namespace trlmdb::reconcile
