#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/store/journal.hpp"
#include "tests/support/support.hpp"

// Short ways to fill a store and to say what it holds.
namespace trlmdb::test {

inline const StoreOptions creating{.create = StoreOptions::Create::in_empty_folder};

struct StoreFixture {
  TempDir folder;
  Store store{folder / "store", creating};
};

Key key_at(std::string_view path);

// Like the mount, these store more than max_small_size as blocks.
void put(Writer& writer, std::string_view path, std::string_view value);
void put(Store& store, std::string_view path, std::string_view value);
void remove(Store& store, std::string_view path);

std::optional<std::string> get(const Store& store, std::string_view path);

// Oldest first, with "-" for a delete.
std::vector<std::string> versions(const Store& store, std::string_view path);

std::vector<Change> changes_in(const Store& store);

// Applies all that `from` holds, blocks included.
void pour(const Store& from, Store& into);

// Text that is equal for stores with the same live tree and conflicts, or the same history.
std::string describe_tree(const Store& store);
std::string describe_history(const Store& store);

// What `trlmdb check` would find; empty for a sound store.
std::string problems(const Store& store);

}  // namespace trlmdb::test
