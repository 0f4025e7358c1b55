#include <algorithm>

#include "engine/base/printable.hpp"
#include "engine/index/history.hpp"
#include "engine/index/lineage.hpp"
#include "engine/index/places.hpp"
#include "engine/reconcile/ancestor.hpp"
#include "mount-tools/actions/conflict_sides.hpp"
#include "mount-tools/system/line_tools.hpp"
#include "mount-tools/web/api.hpp"
#include "mount-tools/web/texts.hpp"

namespace trlmdb::tools::web {
namespace {

constexpr uint64_t max_edited_size = 1 << 20;

std::optional<Kind> kind_in_conflict(const Transaction& txn, const Path& path) {
  if (lineage::in_conflict(txn, path)) return Kind::file;
  return places::has_clash(txn, path) ? std::optional(Kind::folder) : std::nullopt;
}

// The page sends it back with a decision, which holds only for the sides that were shown.
std::string basis_of(const Transaction& txn, const Path& path, Kind kind) {
  std::string names;
  for (const Operation& side : sides_of(txn, path, kind, Sides::all)) names += side.stamp.name();
  return std::to_string(checksum(names));
}

Kind require_unchanged(const Transaction& txn, const Call& call) {
  const auto kind = kind_in_conflict(txn, call.path());
  if (!kind || basis_of(txn, call.path(), *kind) != call.field("basis"))
    throw Error(ESTALE, shown(call.path()) + " has changed meanwhile, so nothing was saved");
  return *kind;
}

std::optional<Operation> ancestor_of(const Transaction& txn, const Operation& one, const Operation& other) {
  const auto side = reconcile::common_ancestor(txn, one.path, reconcile::Side::of(txn, one),
                                               reconcile::Side::of(txn, other));
  return side ? history::read_file_version(txn, side->entry.stamp) : std::nullopt;
}

// Null unless all are text. `ancestors` are those of the first side and each further one.
json::value draft_of(Store& store, const std::vector<Operation>& sides,
                     const std::vector<std::optional<Operation>>& ancestors) {
  const auto is_editable = [](const Operation& side) {
    return side.stamp.is_put() && S_ISREG(side.attributes.mode) && side.content.size <= max_edited_size;
  };
  if (sides.size() < 2 || !std::ranges::all_of(sides, is_editable)) return nullptr;
  std::string merged = start_of(store, sides.front(), max_edited_size);
  for (size_t index = 1; index < sides.size(); index++) {
    const auto& ancestor = ancestors.at(index - 1);
    const std::string base =
        ancestor && is_editable(*ancestor) ? start_of(store, *ancestor, max_edited_size) : "";
    const std::string other = start_of(store, sides[index], max_edited_size);
    if (!can_be_compared(merged) || !can_be_compared(other)) return nullptr;
    merged = merge_with_marks(can_be_compared(base) ? base : "", {merged, printable(sides.front().node)},
                              {other, printable(sides[index].node)});
  }
  const TextForm form = form_for({merged});
  return json::object{{"text", to_form(merged, form)}, {"form", name_of(form)}};
}

}  // namespace

json::object conflicts(const Call& call) {
  const Transaction txn = call.store.read();
  const Conflicts all = conflicts_within(txn, {});
  json::array rows;
  auto next = call.field("after").empty() ? all.begin() : all.upper_bound({call.path("after"), Kind::file});
  for (; next != all.end() && rows.size() < page_length; ++next)
    rows.push_back(conflict_as_json(sides_of(txn, next->first, next->second, Sides::newest_of_each_writer)));
  return {{"next", next == all.end() ? json::value() : rows.back().at("path")}, {"rows", rows}};
}

json::object conflict(const Call& call) {
  std::vector<Operation> sides;
  std::vector<std::optional<Operation>> ancestors;
  json::object answer;
  {
    const Transaction txn = call.store.read();
    const auto kind = kind_in_conflict(txn, call.path());
    if (!kind) return {{"basis", nullptr}};
    sides = sides_of(txn, call.path(), *kind, Sides::all);
    for (const Operation& side : std::span(sides).subspan(1))
      ancestors.push_back(ancestor_of(txn, sides.front(), side));
    answer = conflict_as_json(sides);
    answer["basis"] = basis_of(txn, call.path(), *kind);
  }
  const auto ancestor = ancestors.empty() ? std::nullopt : ancestors.front();
  answer["ancestor"] = ancestor ? json::value(ancestor->stamp.name()) : json::value();
  answer["draft"] = draft_of(call.store, sides, ancestors);
  return answer;
}

json::object keep(const Call& call) {
  Writer writer = call.store.write();
  keep_side(writer, call.path(), require_unchanged(writer, call), call.stamp("version"));
  writer.commit();
  return {};
}

json::object merge(const Call& call) {
  const std::string merged = from_form(call.field("text"), form_named(call.field("form")));
  Writer writer = call.store.write();
  if (require_unchanged(writer, call) != Kind::file ||
      !S_ISREG(sides_of(writer, call.path(), Kind::file, Sides::all).front().attributes.mode) ||
      !history::before(writer, call.path(), Kind::file).value().stamp.is_put())
    throw Error(EINVAL, "only edits of a file can be merged");
  writer.settle_conflict_by_merge(call.path(), merged);
  writer.commit();
  return {};
}

}  // namespace trlmdb::tools::web
