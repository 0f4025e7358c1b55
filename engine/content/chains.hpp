#pragma once

#include "engine/storage/transaction.hpp"

namespace trlmdb {

// Who is a delta against whom, for values or for chunks, which are named by their stamps or hashes. A link
// leads from a base to a dependent, and holds the longest chain that ends there, so that none grows past its
// bound.
class Chains {
 public:
  using BaseOf = std::optional<std::string> (*)(const Transaction&, std::string_view name);
  constexpr Chains(BaseOf base_of, size_t max_length) : base_of_(base_of), max_length_(max_length) {}

  std::vector<std::string> dependents(const Transaction& txn, std::string_view base) const;
  bool may_link(const Transaction& txn, std::string_view name, std::string_view base) const;

  void link(Transaction& txn, std::string name) const;         // After it has become a delta.
  void unlink(Transaction& txn, std::string_view name) const;  // Before it stops being one.
  static void erase_links_from(Transaction& txn, std::string_view base);

 private:
  BaseOf base_of_;
  size_t max_length_;
};

}  // namespace trlmdb
