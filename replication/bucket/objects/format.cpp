#include "replication/bucket/objects/format.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "engine/model/operation.hpp"
#include "replication/bucket/objects/object_store.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t digits = 16;

template <class Id>
std::optional<Id> id_in(std::string_view name, std::string_view in_folder) {
  std::string hex(name.substr(std::min(in_folder.size(), name.size())));
  std::erase_if(hex, [](char letter) { return letter == '/' || letter == '-'; });
  const auto bytes = hex.size() == sizeof(Id) * digits / sizeof(uint64_t) ? from_hex(hex) : std::nullopt;
  if (!bytes) return std::nullopt;
  Decoder in(*bytes);
  const Id id = Id::decode(in);
  return id.name() == name ? std::optional(id) : std::nullopt;
}

}  // namespace

std::string SegmentId::name() const {
  return fmt::format("{}{:016x}/{:016x}-{:016x}", folder::log, epoch.number, generation, nonce);
}

std::optional<SegmentId> SegmentId::parse(std::string_view name) {
  return id_in<SegmentId>(name, folder::log);
}

std::string PackId::name() const {
  return fmt::format("{}{:016x}/{:016x}", folder::packs, epoch.number, nonce);
}

std::optional<PackId> PackId::parse(std::string_view name) {
  return id_in<PackId>(name, folder::packs);
}

void Pack::encode(Encoder& out) const {
  id.encode(out);
  out.varint(size).varint(lists_start);
}

Pack Pack::decode(Decoder& in) {
  Pack pack{PackId::decode(in), in.varint(max_object_size)};
  pack.lists_start = in.varint(pack.size);
  return pack;
}

void Location::encode(Encoder& out) const {
  pack.encode(out.raw(view(hash)));
  out.varint(offset).varint(size).byte(is_partial ? 1 : 0);
}

Location Location::decode(Decoder& in) {
  const Location location{in.array<sizeof(Digest)>(), PackId::decode(in), in.varint(max_object_size),
                          in.varint(2 * max_chunk_size), in.byte() != 0};
  Decoder::require(location.size > 0, "a block has no size");
  return location;
}

std::string encode_item(Item kind, std::string_view body) {
  return Encoder(body.size() + 8).varint(body.size() + 1).byte(static_cast<uint8_t>(kind)).raw(body).take();
}

std::string Segment::encode() const {
  Encoder out;
  out.string(node).byte(is_pruned_log ? 1 : 0).varint(parents.size());
  for (const SegmentId& parent : parents) out.varint(parent.generation).u64(parent.nonce);
  out.varint(pieces.size());
  for (const Piece& piece : pieces) {
    out.byte(piece.part ? 1 : 0);
    piece.part ? piece.part->encode(out) : void(out.string(piece.bytes));
  }
  return out.take();
}

Segment Segment::decode(std::string_view bytes, const SegmentId& id) {
  constexpr uint64_t most_listed = 1'000'000;
  Decoder in(bytes);
  Segment segment{std::string(in.string(max_node_name_size)), in.byte() != 0};
  for (uint64_t left = in.varint(most_listed); left > 0; left--) {
    segment.parents.push_back({id.epoch, in.varint(), in.u64()});
    Decoder::require(segment.parents.back().generation < id.generation,
                     "a segment is no later than its parent");
  }
  for (uint64_t left = in.varint(most_listed); left > 0; left--)
    segment.pieces.push_back(in.byte() != 0 ? Piece{Pack::decode(in)} : Piece{{}, std::string(in.string())});
  return segment;
}

Lease Lease::decode(std::string_view bytes) {
  Decoder in(bytes);
  return {std::string(in.string(max_node_name_size)), {in.u64()}};
}

}  // namespace trlmdb::replication::bucket
