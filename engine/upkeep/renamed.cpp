#include "engine/upkeep/renamed.hpp"

#include "engine/index/history.hpp"

namespace trlmdb {
namespace {

std::optional<uint64_t> name_of_half(const Difference& difference) {
  if (difference.before && difference.after) return std::nullopt;
  const Entry& entry = difference.before ? *difference.before : difference.after.value();
  return entry.known().name;
}

}  // namespace

Renamed::Renamed(const TreeState& before, const TreeState& after, const Path& top, const Progress& progress) {
  const auto note = [&](const Difference& difference) {
    const auto name = name_of_half(difference);
    if (!name) return;
    Rename& rename = by_name_[*name];
    (difference.before ? rename.from : rename.to) = difference.path;
    if (rename.from && rename.to && difference.kind == Kind::folder)
      folders_.emplace(*rename.from, *rename.to);
  };
  compare(before, after, top, note, progress, [](const Path&, Kind) {});
}

const Renamed::Rename* Renamed::find(const Difference& difference) const {
  const auto name = name_of_half(difference);
  const auto found = name ? by_name_.find(*name) : by_name_.end();
  return found != by_name_.end() && found->second.from && found->second.to ? &found->second : nullptr;
}

bool Renamed::came_with_its_folder(const Rename& rename) const {
  const auto folder = folders_.find(rename.from.value().parent());
  return folder != folders_.end() && folder->second == rename.to.value().parent() &&
         rename.from.value().name() == rename.to.value().name();
}

std::optional<Path> renamed_from(const Transaction& txn, const Operation& version) {
  if (version.action != Action::put || !version.extensions.rename) return std::nullopt;
  const auto& [path, stamp] = *version.extensions.rename;
  const auto source = history::find_version(txn, path, version.kind, stamp);
  const bool has_replaced = version.kind == Kind::file &&
                            (source ? Entry::of(arrivals::operation_at(txn, source->position)).known().name !=
                                              version.extensions.identity.name &&
                                          path.text() + '~' != version.path.text()
                                    : !version.extensions.identity.moved);
  return has_replaced ? std::nullopt : std::optional(path);
}

Path path_at(const Transaction& txn, Path path, Kind kind, const Moment& moment) {
  for (auto item = history::before(txn, path, kind);
       item && item->stamp.is_put() && !item->is_within(moment);) {
    const Operation version = arrivals::operation_at(txn, item->position);
    const auto source = renamed_from(txn, version);
    if (source) path = *source;
    item = history::before(txn, path, kind, version.stamp);
    // The delete that is the rename's other half may have the lower stamp.
    if (source && item && !item->stamp.is_put()) item = history::before(txn, path, kind, item->stamp);
  }
  return path;
}

}  // namespace trlmdb
