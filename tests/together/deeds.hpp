#pragma once

#include <map>
#include <string>

#include "tests/support/stores.hpp"

// What people do to files, carried out through the mount's own code or in a plain folder.
namespace trlmdb::test {

struct Deed {
  enum class Verb { write, resave, append, save_by_rename, chmod, remove, mkdir, rmdir, rename, link };

  Verb verb;
  std::string path;
  std::string argument{};  // Bytes, the new name, or an octal mode.

  std::string text() const;
};

// Both say whether it was possible.
bool perform(Store& store, const Deed& deed);
bool perform(const std::string& plain_folder, const Deed& deed);

struct Found {
  uint32_t mode;
  std::string content;
  std::string first_name;  // Of those that share its inode.

  bool operator==(const Found&) const = default;
};
using Snapshot = std::map<std::string, Found>;
Snapshot snapshot(const Store& store);
Snapshot snapshot(const std::string& plain_folder);
std::string text_of(const Snapshot& snapshot);

// The content of every losing side, of all conflicts or of one.
std::string contested(const Store& store, std::string_view only = {});

void pass_on(const Store& from, Store& into);

// Each gets what the others had, all at once, until nothing new comes. False if that does not end.
bool exchange(const std::vector<Store*>& stores);

}  // namespace trlmdb::test
