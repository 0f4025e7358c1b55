#pragma once

#include <functional>
#include <optional>

#include "engine/model/stamp.hpp"
#include "engine/storage/transaction.hpp"

namespace trlmdb {

// What holds for the whole cluster: a rule, an order to purge, or a peer's need for deletes. Directives are a
// set beside the arrival log, and any two copies of it merge to the same.
struct Directive {
  static constexpr size_t max_body_size = size_t{128} << 10;

  // Others may come from a later release, and are kept and passed on.
  enum class Kind : char { keep_deletes = 'k', local = 'l', merge = 'm', no_history = 'n', purge = 'p' };

  Kind kind = Kind::local;
  std::string body{};
  // Adding makes it odd and removing even, and the greater wins. So a removal beats a concurrent addition.
  uint64_t generation = 1;
  Instant time{};

  bool is_in_force() const { return generation % 2 == 1; }
  std::string key() const;  // Of its kind and body.
  uint64_t id() const;      // Of all of it.

  std::string encode() const;
  static Directive decode(std::string_view bytes);
};

namespace directives {

inline constexpr size_t max_count = 20'000;  // With those that were removed.

// Equal for equal sets, and zero for the empty one.
uint64_t sum(const Transaction& txn);

std::optional<Directive> find(const Transaction& txn, std::string_view key);

// Leaves out damaged rows. Returns how many there were.
size_t for_each(const Transaction& txn, const std::function<void(const Directive&)>& visit,
                std::optional<Directive::Kind> only = {});

std::vector<std::string> keys_of(const Transaction& txn, Directive::Kind kind);  // Without reading them.

// Does nothing unless it is news. Throws EDQUOT past max_count.
void merge(Transaction& txn, const Directive& directive);

// The sum then differs from the peers', which send them again.
void drop_damaged(Transaction& txn);

}  // namespace directives
}  // namespace trlmdb
