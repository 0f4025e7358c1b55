#include "engine/upkeep/pack.hpp"

#include <thread>

#include "engine/content/blocks.hpp"
#include "engine/content/chunk_deltas.hpp"
#include "engine/content/packs.hpp"
#include "engine/content/values.hpp"
#include "engine/index/history.hpp"
#include "engine/index/original.hpp"
#include "engine/upkeep/sweep.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view packed_row = "packed";
constexpr auto longest_packing_commit = std::chrono::milliseconds(25);
constexpr uint64_t least_packed_size = 80;  // Below it, no form is smaller.
constexpr size_t versions_looked_past = 4;

bool is_packable(const Operation& version) {
  const Content& content = version.content;
  return version.action == Action::put && !content.root && content.size >= least_packed_size &&
         content.size <= max_small_size;
}

std::optional<Operation> next_put(const Transaction& txn, const Path& path, Stamp after) {
  for (size_t step = 0; step < versions_looked_past; step++) {
    const auto item = history::after(txn, path, Kind::file, after);
    if (!item) break;
    if (item->stamp.is_put()) return arrivals::operation_at(txn, item->position);
    after = item->stamp;
  }
  return std::nullopt;
}

// The later version that is likely to be most like it.
std::optional<Operation> successor_of(const Transaction& txn, const Operation& version,
                                      const history::Item& replacement) {
  const Operation next = arrivals::operation_at(txn, replacement.position);
  if (next.action == Action::put) return next;
  if (const auto& to = next.extensions.rename) {
    if (auto moved = history::read_version(txn, to->path, Kind::file, to->stamp)) return moved;
  }
  // An editor's backup is like what was then written under the name that it came from.
  const auto& from = version.extensions.rename;
  const bool is_backup = from && from->path.text() + '~' == version.path.text();
  return next_put(txn, is_backup ? from->path : version.path, version.stamp);
}

packs::Value value_of(const Transaction& txn, const Operation& version) {
  std::string scratch;
  return {version.stamp, std::string(values::load(txn, version.stamp, version.content, scratch))};
}

void pack_version(Transaction& txn, const Path& path, const history::Item& item) {
  const packs::Form form = packs::form_of(txn, item.stamp);

  if (form != packs::Form::whole && form != packs::Form::alone) return;
  const auto replacement = history::after(txn, path, Kind::file, item.stamp);
  if (!replacement || original::is_owed(txn, item.stamp)) return;
  // The original reads its own versions from their rows.
  const Operation version = arrivals::operation_at(txn, item.position);
  if (!is_packable(version) || version.bare) return;

  // Damage to a live value must not take the version before it along, unless that is the same.
  const auto successor = successor_of(txn, version, *replacement);
  const bool has_base = successor && is_packable(*successor) &&
                        (successor->content == version.content ||
                         history::after(txn, successor->path, Kind::file, successor->stamp));
  if (has_base || form == packs::Form::whole)
    packs::pack(txn, value_of(txn, version),
                has_base ? std::optional(value_of(txn, *successor)) : std::nullopt);
}

// Whether a copy, which may be live, has the same content. Saves that changed nothing and renames are no
// copies.
bool may_have_copies(const Transaction& txn, Operation version) {
  uint64_t uses = blocks::use_count(txn, version.content.root.value().hash);
  for (const Content content = version.content; uses > 1; uses--) {
    const auto& from = version.extensions.rename;
    auto earlier = from ? history::read_version(txn, from->path, Kind::file, from->stamp) : std::nullopt;
    if (const auto item =
            earlier ? std::nullopt : history::before(txn, version.path, Kind::file, version.stamp))
      earlier = arrivals::operation_at(txn, item->position);
    if (!earlier || earlier->content != content) return true;
    version = std::move(*earlier);
  }
  return false;
}

void pack_chunks(Transaction& txn, const Path& path, const history::Item& item) {
  const Operation version = arrivals::operation_at(txn, item.position);
  if (!version.content.root || !version.content.has_blocks()) return;
  const auto replacement = history::after(txn, path, Kind::file, item.stamp);
  if (!replacement) {
    const auto before = history::before(txn, path, Kind::file, item.stamp);
    return chunk_deltas::unpack(
        txn, *version.content.root,
        before ? arrivals::operation_at(txn, before->position).content.root : std::nullopt);
  }
  const auto successor = successor_of(txn, version, *replacement);
  if (successor && successor->content.root && !may_have_copies(txn, version))
    chunk_deltas::pack(txn, *version.content.root, *successor->content.root);
}

// A version may have come late itself, has replaced the one before it, and made that a base for the next.
void pack_around(Transaction& txn, const Operation& version) {
  std::vector<history::Item> items;
  for (auto item = history::find(txn, version); item && items.size() <= versions_looked_past;
       item = history::before(txn, version.path, Kind::file, item->stamp))
    items.push_back(*item);
  for (; !items.empty(); items.pop_back()) {
    if (!items.back().stamp.is_put()) continue;
    is_sound([&] {
      pack_version(txn, version.path, items.back());
      // The newest three are all that this arrival can have changed.
      if (items.size() <= 3 && txn.row_count(Table::blocks) > 0) pack_chunks(txn, version.path, items.back());
    });
  }
}

void pack_arrival(Transaction& txn, Position position) {
  const Operation op = arrivals::operation_at(txn, position);
  if (op.extensions.local) {
    arrivals::raise_horizon(txn, {});
    arrivals::erase(txn, position);
  } else if (op.kind == Kind::file && op.is_version()) {
    pack_around(txn, op);
  }
}

// Returns how far it got.
Position pack_some(Store& store, Position from, Position until, size_t count) {
  store.space().require_for_deletes();
  Writer writer = store.write();
  const auto deadline = std::chrono::steady_clock::now() + longest_packing_commit;
  for (; from < until && count > 0 && std::chrono::steady_clock::now() < deadline; count--) {
    const auto next = arrivals::after(writer, from);
    from = std::min(next.value_or(until), until);
    if (next == from) is_sound([&] { pack_arrival(writer, from); });
  }
  while (arrivals::bundle_oldest(writer, from)) continue;
  writer.set_row(Table::meta, packed_row, view(big_endian(std::max(from, packed_until(writer)).number)));
  writer.commit();
  return from;
}

void pack_between(Store& store, Position from, Position until, const Progress& progress) {
  BatchSize batch_size(store);
  while_there_is_room([&] {
    while (from < until) {
      batch_size.fit([&] { from = pack_some(store, from, until, batch_size.get()); });
      progress("packing", from.number, until.number);
      std::this_thread::sleep_for(std::chrono::microseconds(200));  // LMDB's write lock is not fair.
    }
  });
}

}  // namespace

Position packed_until(const Transaction& txn) {
  const auto row = txn.row(Table::meta, packed_row);
  return {row ? Decoder(*row).u64() : 0};
}

void pack(Store& store, Position until, const Progress& progress) {
  const Position from = packed_until(store.read());
  pack_between(store, from, until, progress);
}

void pack_all(Store& store, const Progress& progress) {
  const Position until = store.read().ledger().last_position;
  pack_between(store, {}, until, progress);
}

}  // namespace trlmdb
