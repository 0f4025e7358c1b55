#include "engine/content/packs.hpp"

#include "engine/base/compression.hpp"
#include "engine/content/chains.hpp"

namespace trlmdb::packs {
namespace {

constexpr uint64_t max_chain = 64;
constexpr int packing_level = 9;
constexpr size_t cost_of_a_link = 52;

struct Pack {
  std::optional<Stamp> base;
  std::string_view frame;  // Empty if the value equals its base.
};

std::optional<Pack> find_pack(const Transaction& txn, const Stamp& stamp) {
  const auto row = txn.row(Table::packs, view(stamp.bytes()));
  if (!row) return std::nullopt;
  Decoder in(*row);
  const auto base = in.varint(1) == 1 ? std::optional(Stamp::decode(in)) : std::nullopt;
  Decoder::require(!base || *base > stamp, "a packed version's base is not later");
  return Pack{base, in.rest()};
}

std::optional<Stamp> base_of(const Transaction& txn, const Stamp& stamp) {
  std::optional<Stamp> base;
  is_sound([&] { base = find_pack(txn, stamp).value_or(Pack{}).base; });
  return base;
}

std::string name_of(const Stamp& stamp) {
  return std::string(view(stamp.bytes()));
}

std::optional<std::string> base_by_name(const Transaction& txn, std::string_view name) {
  const auto base = base_of(txn, Stamp::decode(name));
  return base ? std::optional(name_of(*base)) : std::nullopt;
}

constexpr Chains value_chains(base_by_name, max_chain);

void erase_pack(Transaction& txn, const Stamp& stamp) {
  value_chains.unlink(txn, name_of(stamp));
  txn.erase_row(Table::packs, name_of(stamp));
}

}  // namespace

Form form_of(const Transaction& txn, const Stamp& stamp) {
  if (txn.row(Table::time_to_data, view(stamp.bytes()))) return Form::whole;
  const auto pack = find_pack(txn, stamp);
  return !pack ? Form::absent : pack->base ? Form::delta : Form::alone;
}

uint64_t stored_size(const Transaction& txn, const Stamp& stamp) {
  const auto whole = txn.row(Table::time_to_data, view(stamp.bytes()));
  return (whole ? whole : txn.row(Table::packs, view(stamp.bytes()))).value_or("").size();
}

std::string read(const Transaction& txn, const Stamp& stamp) {
  std::vector<std::string_view> frames;
  std::string bytes;
  for (std::optional<Stamp> next = stamp; next;) {
    if (const auto whole = txn.row(Table::time_to_data, view(next->bytes()))) {
      bytes = *whole;
      break;
    }
    const auto pack = find_pack(txn, *next);
    if (!pack) throw Error(EBADMSG, "the value of version " + next->name() + " is missing");
    if (!pack->frame.empty()) frames.push_back(pack->frame);
    next = pack->base;
  }
  for (; !frames.empty(); frames.pop_back()) bytes = decompressed(frames.back(), max_small_size, bytes);
  return bytes;
}

void pack(Transaction& txn, const Value& value, const std::optional<Value>& base) {
  const bool is_delta = base && base->stamp > value.stamp &&
                        value_chains.may_link(txn, name_of(value.stamp), name_of(base->stamp));
  Encoder row;
  row.byte(is_delta ? 1 : 0);
  if (is_delta) row.raw(view(base->stamp.bytes()));
  if (!is_delta || base->bytes != value.bytes)
    row.raw(compressed(value.bytes, packing_level, is_delta ? std::string_view(base->bytes) : ""));
  if (row.bytes().size() + (is_delta ? cost_of_a_link : 0) >= stored_size(txn, value.stamp)) return;
  erase_pack(txn, value.stamp);
  txn.erase_row(Table::time_to_data, view(value.stamp.bytes()));
  txn.append_row(Table::packs, view(value.stamp.bytes()), row.bytes());
  value_chains.link(txn, name_of(value.stamp));
}

void store_whole(Transaction& txn, const Stamp& stamp, std::string_view value) {
  erase_pack(txn, stamp);
  txn.set_row(Table::time_to_data, view(stamp.bytes()), value);
}

void erase(Transaction& txn, const Stamp& stamp) {
  if (txn.row_count(Table::packs) > 0) {
    for (const std::string& name : value_chains.dependents(txn, name_of(stamp))) {
      // What cannot be read any more is for `check` to report.
      is_sound([&] {
        const Value dependent{Stamp::decode(name), read(txn, Stamp::decode(name))};
        const auto base = base_of(txn, stamp);
        store_whole(txn, dependent.stamp, dependent.bytes);
        pack(txn, dependent, base ? std::optional(Value{*base, read(txn, *base)}) : std::nullopt);
      });
    }
    Chains::erase_links_from(txn, name_of(stamp));
    erase_pack(txn, stamp);
  }
  txn.erase_row(Table::time_to_data, view(stamp.bytes()));
}

}  // namespace trlmdb::packs
