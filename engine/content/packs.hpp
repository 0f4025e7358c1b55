#pragma once

#include "engine/model/operation.hpp"
#include "engine/storage/transaction.hpp"

// Small values that are no longer live, compressed: alone, or as a delta against a version with a greater
// stamp. Reading one follows a bounded chain of bases.
namespace trlmdb::packs {

enum class Form { absent, whole, alone, delta };
Form form_of(const Transaction& txn, const Stamp& stamp);
uint64_t stored_size(const Transaction& txn, const Stamp& stamp);

// In any form, and not verified. Throws EBADMSG if it cannot be had.
std::string read(const Transaction& txn, const Stamp& stamp);

struct Value {
  Stamp stamp;
  std::string bytes;
};

// Does nothing unless it saves room. The base is not used if the chain would get too long.
void pack(Transaction& txn, const Value& value, const std::optional<Value>& base);

void store_whole(Transaction& txn, const Stamp& stamp, std::string_view value);

// In any form. Whatever had it for a base gets another, so erasing the least stamp first is cheapest.
void erase(Transaction& txn, const Stamp& stamp);

}  // namespace trlmdb::packs
