#include "replication/bucket/sync/pins.hpp"

#include <algorithm>

#include "engine/index/history.hpp"
#include "engine/index/locals.hpp"
#include "engine/index/renames.hpp"
#include "engine/index/tree.hpp"

namespace trlmdb::replication::bucket::pins {
namespace {

constexpr std::string_view pin_tag = "k";
constexpr size_t steps_in_a_transaction = 1024;

using Roots = std::vector<std::pair<Path, BlockRef>>;

// By the key of the row: the path that was pinned, and where that has gone.
std::map<std::string, std::array<Path, 2>> all_pins(const Transaction& txn) {
  std::map<std::string, std::array<Path, 2>> found;
  RowCursor rows = txn.rows(Table::remote);
  for (auto row = rows.at_or_after(pin_tag); row && row->key.starts_with(pin_tag); row = rows.next()) {
    is_sound([&] {
      Decoder in(verified(row->value));
      const Kind kind = in.byte() != 0 ? Kind::folder : Kind::file;
      const uint64_t name = in.u64();
      const Path path = Path::trusted(std::string(in.rest()));
      found[std::string(row->key)] = {
          path, name == 0 ? path : renames::follow(txn, name, kind, path).value_or(path)};
    });
  }
  return found;
}

void note_root(Roots& roots, const Path& path, const Content& content) {
  if (content.has_blocks()) roots.emplace_back(path, content.root.value());
}

// `step` gathers, and says whether there is more.
void in_batches(const Store& store, const RootVisitor& visit,
                const std::function<bool(const Transaction&, Roots&)>& step) {
  for (bool has_more = true; has_more;) {
    Roots roots;
    {
      const Transaction txn = store.read();
      for (size_t steps = 0; has_more && steps < steps_in_a_transaction; steps++) has_more = step(txn, roots);
    }
    for (const auto& [path, root] : roots) visit(path, root);
  }
}

}  // namespace

void add(Transaction& txn, const Path& path) {
  const auto folder = tree::find(txn, path, Kind::folder);
  const auto entry = folder ? folder : tree::find(txn, path, Kind::file);
  Encoder out;
  out.byte(folder ? 1 : 0).u64(entry && !path.is_root() ? entry->identity.name : 0).raw(path.text());
  txn.set_row(Table::remote, std::string(pin_tag).append(view(txn.hash(path.text()))),
              with_checksum(out.take()));
}

bool remove(Transaction& txn, const Path& path) {
  bool found = false;
  for (const auto& [key, places] : all_pins(txn)) {
    if (std::ranges::any_of(places, [&](const Path& place) { return place.is_within(path); }))
      found |= txn.erase_row(Table::remote, key);
  }
  return found;
}

std::set<Path> list(const Transaction& txn) {
  std::set<Path> paths;
  for (const auto& [key, places] : all_pins(txn)) paths.insert(places.begin(), places.end());
  return paths;
}

void for_each_root(const Store& store, const Path& top, const RootVisitor& visit) {
  std::optional<Path> path = top;
  in_batches(store, visit, [&](const Transaction& txn, Roots& roots) {
    if (const auto file = path->is_root() ? std::nullopt : tree::find(txn, *path, Kind::file))
      note_root(roots, *path, file->content);
    return (path = history::next_path(txn, top, *path)).has_value();
  });
}

void for_each_local_root(const Store& store, const RootVisitor& visit) {
  in_batches(store, visit, [&](const Transaction& txn, Roots& roots) {
    locals::for_each(txn, [&](const locals::LocalFile& file) {
      note_root(roots, file.version.path, file.version.content);
    });
    return false;
  });
}

void for_each_kept_root(const Store& store, const RootVisitor& visit) {
  const std::set<Path> pinned = list(store.read());
  for (const Path& path : pinned) for_each_root(store, path, visit);
  for_each_local_root(store, visit);
}

void for_each_root_in_history(const Store& store, const RootVisitor& visit) {
  std::optional<Position> position = Position{UINT64_MAX};
  in_batches(store, visit, [&](const Transaction& txn, Roots& roots) {
    if (!(position = arrivals::before(txn, *position))) return false;
    is_sound([&] {
      const Operation op = arrivals::operation_at(txn, *position);
      if (!op.extensions.local) note_root(roots, op.path, op.content);
    });
    return true;
  });
  for_each_local_root(store, visit);
}

}  // namespace trlmdb::replication::bucket::pins
