#include "mount-tools/actions/versions.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/index/tree.hpp"
#include "engine/upkeep/renamed.hpp"
#include "mount-tools/actions/forms.hpp"

namespace trlmdb::tools {
namespace {

constexpr size_t length_to_the_second = sizeof "20260101T000000" - 1;

std::optional<uint64_t> steps_back(std::string_view name) {
  return name.starts_with('~') ? parse_number(name.substr(1)) : std::nullopt;
}

// Up to two, of the files at or below `top`.
std::vector<Stamp> versions_beginning(const Transaction& txn, const Path& top, std::string_view prefix) {
  std::vector<Stamp> found;
  if (prefix.empty() || prefix.front() < '0' || prefix.front() > '9') return found;
  for (std::optional<Path> path = top; path && found.size() < 2; path = history::next_path(txn, top, *path)) {
    for (auto item = history::before(txn, *path, Kind::file); item && found.size() < 2;
         item = history::before(txn, *path, Kind::file, item->stamp)) {
      if (item->stamp.name().starts_with(prefix)) found.push_back(item->stamp);
    }
  }
  return found;
}

[[noreturn]] void refuse_as_ambiguous(std::string_view prefix, const std::vector<Stamp>& found) {
  throw Error(EINVAL, fmt::format("several versions begin with '{}', such as {} and {}", printable(prefix),
                                  found.at(0).name(), found.at(1).name()));
}

}  // namespace

Moment before_transactions(const Transaction& txn, const Path& top, uint64_t count) {
  Moment moment;
  for (auto position = arrivals::before(txn, {UINT64_MAX}); position && count > 0;
       position = arrivals::before(txn, *position)) {
    const Arrival arrival = arrivals::find(txn, *position).value();
    if (*position > moment.arrived_by || !arrival.id().path.is_within(top) ||
        arrival.operation().extensions.local)
      continue;
    moment.arrived_by = {arrival.transaction.number - 1};
    count--;
  }
  if (count > 0 && moment != Moment{}) throw Error(ENOENT, shown(top) + " has not changed that often");
  return moment;
}

void require_history(const Transaction& txn, const Path& path) {
  if (history::has_history(txn, path)) return;
  throw Error(ENOENT,
              shown(path) + " has no history" + (locals::find(txn, path) ? ": a rule keeps it local" : ""));
}

bool is_folder_in_history(const Transaction& txn, const Path& path) {
  if (tree::find(txn, path, Kind::file) && !tree::find(txn, path, Kind::folder)) return false;
  return path.is_root() || history::next_name(txn, path, {}) || !history::before(txn, path, Kind::file);
}

Stamp version_named(const Transaction& txn, const Path& file, std::string_view name) {
  if (const auto stamp = Stamp::parse(name)) return *stamp;
  if (const auto steps = steps_back(name)) {
    auto item = history::before(txn, file, Kind::file);
    for (uint64_t step = 0; item && step < *steps; step++)
      item = history::before(txn, file, Kind::file, item->stamp);
    if (!item) throw Error(ENOENT, fmt::format("{} has no version {}", shown(file), name));
    return item->stamp;
  }
  const std::vector<Stamp> found = versions_beginning(txn, file, name);
  if (found.size() > 1) refuse_as_ambiguous(name, found);
  if (found.empty()) {
    throw Error(
        EINVAL,
        fmt::format("'{}' is not a version's name as `trlmdb log` shows them, the start of one, or ~N",
                    printable(name)));
  }
  return found.front();
}

Moment moment_named(const Transaction& txn, const Path& path, std::string_view when) {
  if (snapshots::find(txn, when) || Stamp::parse(when)) return parse_moment(txn, when, Instant::now());
  if (const auto steps = steps_back(when)) {
    return is_folder_in_history(txn, path) ? before_transactions(txn, path, *steps)
                                           : Moment{.until = version_named(txn, path, when)};
  }
  const auto time = parse_time(when, Instant::now());
  const bool may_be_prefix =
      !time || (when.size() > length_to_the_second && when[length_to_the_second] == '.');
  const std::vector<Stamp> found = may_be_prefix ? versions_beginning(txn, path, when) : std::vector<Stamp>{};
  if (found.size() > 1 && !(time && when.ends_with('Z'))) refuse_as_ambiguous(when, found);
  return found.size() == 1 ? Moment{.until = found.front()} : parse_moment(txn, when, Instant::now());
}

std::optional<Operation> Trail::next(const Transaction& txn) {
  const auto item = history::before(txn, path, Kind::file, below);
  if (!item) return std::nullopt;
  Operation version = arrivals::operation_at(txn, item->position);
  below = version.stamp;
  if (const auto source = renamed_from(txn, version)) {
    path = *source;
    below = std::min(version.extensions.rename.value().stamp.successor(), version.stamp);
  }
  return version;
}

}  // namespace trlmdb::tools
