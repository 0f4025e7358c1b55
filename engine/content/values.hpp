#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Reading the bytes of versions. Everything is verified: damage throws EBADMSG.
// A view lives as long as a Row, or lies in `scratch`.
namespace trlmdb::values {

// Requires content that is not in blocks. The transaction keeps a packed value, so use load() for many.
std::string_view whole(const Transaction& txn, const Stamp& stamp, const Content& content);

// Throws EFBIG past max_value_size.
std::string_view load(const Transaction& txn, const Stamp& stamp, const Content& content,
                      std::string& scratch);

// Any size, in bounded memory.
void stream(const Transaction& txn, const Stamp& stamp, const Content& content,
            const std::function<void(std::string_view)>& consume);

struct Version {
  const Transaction& txn;
  const Stamp& stamp;
  const Content& content;
};
// An absent chunk equals nothing but itself.
bool starts_with(const Version& longer, const Version& start);
bool equal(const Version& left, const Version& right);

}  // namespace trlmdb::values
