#include "engine/index/directives.hpp"

namespace trlmdb {
namespace {

constexpr std::string_view sum_row = "directives";

std::optional<Directive> directive_in(std::string_view row) {
  std::optional<Directive> directive;
  is_sound([&] { directive = Directive::decode(verified(row)); });
  return directive;
}

void set_sum(Transaction& txn, uint64_t sum) {
  txn.set_row(Table::meta, sum_row, view(big_endian(sum)));
}

}  // namespace

std::string Directive::key() const {
  return static_cast<char>(kind) + std::string(view(digest('d', body)).substr(0, sizeof(ShortHash)));
}

uint64_t Directive::id() const {
  return checksum(encode());
}

std::string Directive::encode() const {
  return Encoder().byte(static_cast<uint8_t>(kind)).string(body).varint(generation).u64(time.ticks).take();
}

Directive Directive::decode(std::string_view bytes) {
  Decoder in(bytes);
  return {static_cast<Kind>(in.byte()), std::string(in.string(max_body_size)), in.varint(),
          Instant{in.u64()}};
}

namespace directives {

uint64_t sum(const Transaction& txn) {
  const auto row = txn.row_count(Table::directives) == 0 ? std::nullopt : txn.row(Table::meta, sum_row);
  return row ? Decoder(*row).u64() : 0;
}

std::optional<Directive> find(const Transaction& txn, std::string_view key) {
  const auto row = txn.row(Table::directives, key);
  return row ? directive_in(*row) : std::nullopt;
}

size_t for_each(const Transaction& txn, const std::function<void(const Directive&)>& visit,
                std::optional<Directive::Kind> only) {
  const std::string prefix = only ? std::string(1, static_cast<char>(*only)) : "";
  size_t damaged = 0;
  RowCursor rows = txn.rows(Table::directives);
  for (auto row = rows.at_or_after(prefix); row && row->key.starts_with(prefix); row = rows.next()) {
    const auto directive = directive_in(row->value);
    directive ? visit(*directive) : void(damaged++);
  }
  return damaged;
}

std::vector<std::string> keys_of(const Transaction& txn, Directive::Kind kind) {
  const std::string prefix(1, static_cast<char>(kind));
  std::vector<std::string> keys;
  RowCursor rows = txn.rows(Table::directives);
  for (auto row = rows.after(prefix); row && row->key.starts_with(prefix); row = rows.next())
    keys.emplace_back(row->key);
  return keys;
}

void merge(Transaction& txn, const Directive& directive) {
  const std::string key = directive.key();
  const auto old = find(txn, key);
  if (old && std::pair(old->generation, old->time) >= std::pair(directive.generation, directive.time)) return;
  if (!old && txn.row_count(Table::directives) >= max_count)
    throw Error(EDQUOT, "a store holds up to 20,000 rules and purge orders, counting the removed ones");
  set_sum(txn, sum(txn) + directive.id() - (old ? old->id() : 0));
  txn.set_row(Table::directives, key, with_checksum(directive.encode()));
}

void drop_damaged(Transaction& txn) {
  uint64_t total = 0;
  for (std::string key; const auto row = txn.rows(Table::directives).after(key);) {
    key = row->key;
    if (const auto directive = directive_in(row->value)) {
      total += directive->id();
    } else {
      txn.erase_row(Table::directives, key);
    }
  }
  set_sum(txn, total);
}

}  // namespace directives
}  // namespace trlmdb
