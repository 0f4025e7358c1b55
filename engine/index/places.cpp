#include "engine/index/places.hpp"

#include <algorithm>

namespace trlmdb::places {
namespace {

constexpr char name_tag = 'n';
constexpr char link_tag = 'l';

using RowName = std::pair<Table, std::string>;

std::string id_prefix(char tag, uint64_t id) {
  return tag + std::string(view(big_endian(id)));
}

std::string clash_key(const Transaction& txn, const Path& folder) {
  return std::string(view(txn.hash(folder.text()))) += static_cast<char>(Kind::folder);
}

std::vector<RowName> rows_for(const Transaction& txn, const Path& path, const Entry& entry) {
  std::vector<RowName> rows;
  if (entry.implicit) return rows;
  const Identity& identity = entry.identity;
  const auto add = [&](char tag, uint64_t id) {
    rows.emplace_back(Table::places, id_prefix(tag, id).append(view(txn.hash(path.text()))));
  };
  if (identity.moved) add(name_tag, identity.name);
  if (identity.linked) add(link_tag, identity.file);
  if (identity.clash != Identity::Clash::none) rows.emplace_back(Table::conflicts, clash_key(txn, path));
  return rows;
}

std::vector<Path> paths_under(const Transaction& txn, const std::string& prefix) {
  std::vector<Path> paths;
  if (txn.row_count(Table::places) == 0) return paths;
  RowCursor rows = txn.rows(Table::places);
  for (auto row = rows.after(prefix); row && row->key.starts_with(prefix); row = rows.next()) {
    paths.push_back(Path::parse(row->value));
  }
  std::ranges::sort(paths);
  return paths;
}

}  // namespace

void update(Transaction& txn, const Path& path, const std::optional<Entry>& old,
            const std::optional<Entry>& entry) {
  const std::vector<RowName> before = old ? rows_for(txn, path, *old) : std::vector<RowName>{};
  const std::vector<RowName> after = entry ? rows_for(txn, path, *entry) : std::vector<RowName>{};
  if (before == after) return;
  for (const auto& [table, key] : before) txn.erase_row(table, key);
  for (const auto& [table, key] : after) txn.set_row(table, key, path.text());
}

bool has_rows_for(const Transaction& txn, const Path& path, const Entry& entry) {
  return std::ranges::all_of(rows_for(txn, path, entry), [&](const RowName& row) {
    return txn.row(row.first, row.second) == path.text();
  });
}

bool is_row_for(const Transaction& txn, std::string_view key, const Path& path, const Entry& entry) {
  return std::ranges::count(rows_for(txn, path, entry), key, &RowName::second) > 0;
}

std::vector<Path> of_name(const Transaction& txn, uint64_t name) {
  return paths_under(txn, id_prefix(name_tag, name));
}

std::vector<Path> of_links(const Transaction& txn, uint64_t file) {
  return paths_under(txn, id_prefix(link_tag, file));
}

bool has_clash(const Transaction& txn, const Path& folder) {
  return txn.row(Table::conflicts, clash_key(txn, folder)).has_value();
}

}  // namespace trlmdb::places
