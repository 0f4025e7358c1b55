#pragma once

#include <functional>

#include "engine/model/entry.hpp"
#include "engine/storage/transaction.hpp"

// Files that stay on this node. They are in the live tree and the key index, and in no history. One hides
// the shared file of its path, if there is one, for as long as it exists.
namespace trlmdb::locals {

struct LocalFile {
  Operation version;
  std::vector<Operation> amendments{};

  Entry entry() const;
  void amend(const Operation& amendment);  // Drops those that it overrides.
};

std::optional<LocalFile> find(const Transaction& txn, const Path& path);
void for_each(const Transaction& txn, const std::function<void(const LocalFile&)>& visit);  // The sound ones.
LocalFile decode(std::string_view row);

void set(Transaction& txn, const LocalFile& file);
void erase(Transaction& txn, const Path& path);

}  // namespace trlmdb::locals
