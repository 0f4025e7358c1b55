#include "engine/reconcile/side.hpp"

#include <tuple>

#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/renames.hpp"

namespace trlmdb::reconcile {
namespace {

// An edit sets the times too.
Instant time_of_setting(const Identity& identity, size_t aspect) {
  return std::max(identity.set.at(aspect), aspect == Identity::times ? identity.latest().time : Instant{});
}

auto values_of(const Attributes& attributes) {
  return std::tie(attributes.mode, attributes.uid, attributes.gid, attributes.xattrs, attributes.mtime,
                  attributes.atime);
}

}  // namespace

Side Side::of(const Transaction& txn, const Operation& version) {
  Side side{Entry::of(version), {version.stamp}};
  for (const history::Item& item : history::amendments(txn, version.path, version.stamp)) {
    side.entry.amend(arrivals::operation_at(txn, item.position));
  }
  if (!side.is_put()) side.rename = version.extensions.rename;
  return side;
}

Side Side::coming_from(const Path& path) const {
  Side side{entry, {}, false, true, {}, value};
  side.entry.identity.moved = true;
  side.entry.identity.folder = 0;
  if (is_put()) side.rename = {path, entry.stamp};
  return side;
}

Side Side::departing_for(const Path& path) const {
  Side side{entry, heads, false, false, {{path, {}}}};
  side.entry.stamp.counter &= ~uint64_t{1};
  return side;
}

void Side::take_attributes(const Entry& other, Times times) {
  const size_t count = times == Times::too ? Identity::aspect_count : Identity::times;
  for (size_t aspect = 0; aspect < count; aspect++) {
    Attributes taken = entry.attributes;
    taken.assign(other.attributes, Identity::fields_of(aspect));
    const Instant own = time_of_setting(identity(), aspect);
    const Instant others = time_of_setting(other.identity, aspect);
    if (aspect == Identity::mode && others == own) {
      entry.attributes.mode &= taken.mode;
      continue;
    }
    // At the same time any choice will do, if every node makes it.
    if (others < own || (others == own && values_of(taken) <= values_of(entry.attributes))) continue;
    entry.attributes = std::move(taken);
    entry.identity.set.at(aspect) = others;
  }
}

bool Side::keep_private(const Attributes& one, const Attributes& other) {
  Attributes& own = entry.attributes;
  const uint32_t open_to_all = S_ISDIR(own.mode) ? S_IROTH | S_IXOTH : S_IROTH;
  if ((own.mode & open_to_all) == open_to_all) return false;
  const std::pair before(own.uid, own.mode);
  if (one.uid != other.uid) own.uid = Attributes::unowned;
  if (one.gid != other.gid) own.mode &= ~uint32_t{S_IRWXG} | (own.mode & S_IRWXO) << 3;
  return std::pair(own.uid, own.mode) != before;
}

Sides heads_at(const Transaction& txn, const Path& path, Kind kind) {
  const auto newest = renames::newest(txn, path, kind);
  if (!newest || newest->extensions.identity.is_plain()) return {};
  Sides sides{Side::of(txn, *newest)};
  if (kind == Kind::folder) return sides;
  for (const Stamp& stamp : lineage::rivals(txn, path)) {
    const auto rival = history::read_version(txn, path, kind, stamp);
    if (rival && !rival->extensions.identity.is_plain()) sides.push_back(Side::of(txn, *rival));
  }
  return sides;
}

}  // namespace trlmdb::reconcile
