#include "engine/index/live_values.hpp"

#include "engine/index/tree.hpp"

namespace trlmdb::values {

std::optional<std::string_view> get(const Transaction& txn, std::string_view table, std::string_view key,
                                    std::string& scratch) {
  std::optional<tree::Value> value;
  if (is_plain_key(table, key)) {
    value = tree::find_value(txn, table, key);
  } else {
    const Path path = Path::of(Key(table, key));
    value = tree::find_value(txn, path.parent_text(), path.name());
  }
  if (!value) return std::nullopt;
  return value->bytes ? *value->bytes : load(txn, value->stamp, value->content, scratch);
}

}  // namespace trlmdb::values
