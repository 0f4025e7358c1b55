#include "engine/index/renames.hpp"

#include "engine/index/history.hpp"
#include "engine/index/places.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb::renames {
namespace {

constexpr size_t longest_chain = 64;

}  // namespace

std::optional<Operation> newest(const Transaction& txn, const Path& path, Kind kind) {
  const auto item = history::before(txn, path, kind);
  return item ? std::optional(arrivals::operation_at(txn, item->position)) : std::nullopt;
}

bool has_departed(const Transaction& txn, const Path& path, Kind kind) {
  const auto version = newest(txn, path, kind);
  return version && is_departure(*version);
}

std::optional<Operation> last_departure(const Transaction& txn, Operation departure) {
  for (size_t step = 0; step < longest_chain; step++) {
    std::optional<Operation> next = newest(txn, departure.extensions.rename.value().path, departure.kind);
    if (!next || !is_departure(*next)) return departure;
    departure = std::move(*next);
  }
  return std::nullopt;
}

std::optional<Path> elsewhere(const Transaction& txn, uint64_t name, Kind kind, const Path& known) {
  for (const Path& path : places::of_name(txn, name)) {
    const auto entry = path != known ? tree::find(txn, path, kind) : std::nullopt;
    if (entry && !entry->implicit && entry->identity.name == name) return path;
  }
  return std::nullopt;
}

std::optional<Path> follow(const Transaction& txn, uint64_t name, Kind kind, const Path& path) {
  if (auto found = elsewhere(txn, name, kind, path)) return found;
  const auto version = newest(txn, path, kind);
  if (!version || !is_departure(*version) || version->extensions.identity.name != name) return std::nullopt;
  const auto last = last_departure(txn, *version);
  return last ? std::optional(last->extensions.rename.value().path) : std::nullopt;
}

}  // namespace trlmdb::renames
