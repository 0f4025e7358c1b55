#pragma once

#include <memory>
#include <span>

#include "engine/storage/transaction.hpp"

// Older rows of the arrival log, compressed some dozens at a time. The log's readers need not know.
namespace trlmdb::bundles {

struct Record {
  Position position;
  std::string_view bytes;
};

// It shares the ownership of its bytes. Null if there is none; throws EBADMSG if its bundle is damaged.
std::shared_ptr<const Record> find(const Transaction& txn, Position position);

// A damaged bundle counts as its last position.
std::optional<Position> after(const Transaction& txn, Position position);
std::optional<Position> before(const Transaction& txn, Position position);

Position end(const Transaction& txn);
void add(Transaction& txn, std::span<const Record> records);  // In order, and after end().
void erase(Transaction& txn, Position position);
void drop_damaged(Transaction& txn);

}  // namespace trlmdb::bundles
