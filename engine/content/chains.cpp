#include "engine/content/chains.hpp"

namespace trlmdb {
namespace {

std::vector<std::pair<std::string, size_t>> links_from(const Transaction& txn, std::string_view base) {
  std::vector<std::pair<std::string, size_t>> links;
  if (txn.row_count(Table::packs) == 0) return links;
  RowCursor rows = txn.rows(Table::packs);
  for (auto row = rows.after(base); row && row->key.starts_with(base); row = rows.next()) {
    if (row->key.size() == 2 * base.size() && !row->value.empty())
      links.emplace_back(row->key.substr(base.size()), static_cast<uint8_t>(row->value[0]));
  }
  return links;
}

size_t longest_chain_to(const Transaction& txn, std::string_view name) {
  size_t longest = 0;
  for (const auto& [dependent, length] : links_from(txn, name)) longest = std::max(longest, length);
  return longest;
}

}  // namespace

// Mending a damaged delta leaves its link behind.
std::vector<std::string> Chains::dependents(const Transaction& txn, std::string_view base) const {
  std::vector<std::string> names;
  for (auto& [name, length] : links_from(txn, base)) {
    if (base_of_(txn, name) == base) names.push_back(std::move(name));
  }
  return names;
}

bool Chains::may_link(const Transaction& txn, std::string_view name, std::string_view base) const {
  size_t length = longest_chain_to(txn, name);
  for (std::optional<std::string> next(base); next; next = base_of_(txn, *next)) {
    if (next == name || ++length > max_length_) return false;
  }
  return true;
}

void Chains::link(Transaction& txn, std::string name) const {
  for (size_t step = 0; step < max_length_; step++) {
    auto base = base_of_(txn, name);
    const std::string length(1, static_cast<char>(longest_chain_to(txn, name) + 1));
    if (!base || txn.row(Table::packs, *base + name) == length) return;
    txn.set_row(Table::packs, *base + name, length);
    name = std::move(*base);
  }
}

void Chains::unlink(Transaction& txn, std::string_view name) const {
  if (auto base = base_of_(txn, name)) txn.erase_row(Table::packs, base->append(name));
}

void Chains::erase_links_from(Transaction& txn, std::string_view base) {
  for (const auto& [name, length] : links_from(txn, base))
    txn.erase_row(Table::packs, std::string(base) + name);
}

}  // namespace trlmdb
