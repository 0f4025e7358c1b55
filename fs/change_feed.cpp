#include "fs/change_feed.hpp"

#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/places.hpp"
#include "engine/index/tree.hpp"
#include "fs/access.hpp"

namespace trlmdb::fs {
namespace {

constexpr size_t max_scanned = 1000;

bool is_side_of_conflict(const Transaction& txn, const Operation& op) {
  if (!op.is_version() ||
      !(op.kind == Kind::file ? lineage::in_conflict(txn, op.path) : places::has_clash(txn, op.path)))
    return false;
  return !history::after(txn, op.path, op.kind, op.stamp) ||
         std::ranges::count(lineage::rivals(txn, op.path), op.stamp) > 0;
}

}  // namespace

ChangePage ChangePage::read(const Transaction& txn, Position after,
                            const std::function<bool(const Operation&)>& shows) {
  ChangePage page;
  page.end = txn.ledger().last_position;
  size_t scanned = 0;
  page.reached = arrivals::scan(txn, after, [&](const Arrival& arrival) {
    if (++scanned > max_scanned) return false;
    Operation op = arrival.operation();
    const auto item = history::find(txn, op);
    // Filling in a bare version changes nothing that was not announced already.
    if (item && item->first_position == arrival.position && shows(op)) {
      op.attributes.xattrs.clear();
      op.extensions = {};
      const bool is_conflict = is_side_of_conflict(txn, op);
      page.items.push_back({arrival.position, std::move(op), is_conflict});
    }
    return true;
  });
  return page;
}

ChangePage ChangePage::read_for(const Transaction& txn, Position after, const Options& options,
                                const Caller& caller) {
  Access access(txn, options, caller);
  // A line gives a whole path away, and the name of a folder may be all that guards it.
  const auto could_list_down_to = [&](Path folder) {
    for (; !folder.is_root(); folder = folder.parent()) {
      if (!access.may_read(folder, Kind::folder) || !access.could_find_name(folder, Access::Way::in_listing))
        return false;
    }
    return access.may_read(folder, Kind::folder);
  };
  return read(txn, after, [&](const Operation& op) {
    if (!access.may_read(op.path, op.kind) || !could_list_down_to(op.path.parent()) ||
        !access.could_find(op, Access::Way::in_listing))
      return false;
    if (!op.is_version() || access.could_read(op)) return true;
    const auto live = tree::find(txn, op.path, op.kind);
    return live && live->stamp == op.stamp;
  });
}

std::string ChangePage::encode() const {
  Encoder out;
  out.varint(reached.number).varint(end.number);
  for (const Item& item : items) {
    if (item.is_conflict) out.byte(0);
    item.op.encode(out.varint(item.position.number));
  }
  return out.take();
}

ChangePage ChangePage::decode(std::string_view bytes) {
  Decoder in(bytes);
  ChangePage page{{}, Position{in.varint()}, Position{in.varint()}};
  while (!in.done()) {
    const uint64_t first = in.varint();  // No position is zero.
    page.items.push_back({Position{first == 0 ? in.varint() : first}, Operation::decode(in), first == 0});
  }
  return page;
}

}  // namespace trlmdb::fs
