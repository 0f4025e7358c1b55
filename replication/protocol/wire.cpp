#include "replication/protocol/wire.hpp"

#include <fmt/core.h>

namespace trlmdb::replication {
namespace {

constexpr size_t length_size = 8;
constexpr size_t max_fields = 16;
constexpr size_t max_trouble_size = 1000;
constexpr size_t kept_capacity = size_t{4} << 20;

}  // namespace

void append_message(std::string& out, std::initializer_list<std::string_view> fields) {
  uint64_t total = length_size;
  for (const std::string_view field : fields) total += length_size + field.size();
  out += view(big_endian(total));
  for (const std::string_view field : fields) {
    out.append(view(big_endian(uint64_t{field.size()}))).append(field);
  }
}

std::string_view Message::field(size_t index) const {
  Decoder::require(index < fields.size(), "a message lacks a field");
  return fields[index];
}

void MessageReader::add(std::string_view bytes) {
  if (consumed_ > 0) {
    buffer_.erase(0, consumed_);
    consumed_ = 0;
    if (buffer_.capacity() > kept_capacity) buffer_.shrink_to_fit();
  }
  buffer_ += bytes;
}

std::optional<Message> MessageReader::next(size_t limit) {
  const std::string_view unread = this->unread();
  if (unread.size() < length_size) return std::nullopt;
  const uint64_t total = Decoder(unread).u64();
  if (total > limit) {
    throw Error(EMSGSIZE, fmt::format("a message of {} bytes is over the limit of {}", total, limit));
  }
  Decoder::require(total >= length_size, "a message is shorter than its header");
  if (unread.size() < total) return std::nullopt;
  consumed_ += total;
  Message message;
  for (Decoder in(unread.substr(length_size, total - length_size)); !in.done();) {
    Decoder::require(message.fields.size() < max_fields, "a message has too many fields");
    message.fields.push_back(in.raw(in.u64()));
  }
  return message;
}

void Place::encode(Encoder& out, uint64_t protocol) const {
  bookmark.encode(out);
  if (protocol == 1) return;
  backlog.encode(out);
  out.byte(inside_unit ? 1 : 0);
  if (inside_unit) basis.encode(out.varint(whole_at.number));
}

Place Place::decode(Decoder& in, uint64_t protocol) {
  Place place{Bookmark::decode(in)};
  if (protocol == 1) return place;
  place.backlog = Backlog::decode(in);
  place.inside_unit = in.varint(1) == 1;
  if (!place.inside_unit) return place;
  place.whole_at = {in.varint()};
  place.basis = Bookmark::decode(in);
  return place;
}

std::string Offer::encode(uint64_t protocol) const {
  Encoder out;
  end.encode(out, protocol);
  out.byte((protocol == 1 ? end.inside_unit : is_history) ? 1 : 0);
  for (const Item& item : items) {
    item.id.encode(out);
    out.varint(item.unit).varint(protocol == 1 ? item.size : 2 * item.size + (item.is_replaced ? 1 : 0));
  }
  return out.take();
}

Offer Offer::decode(std::string_view bytes, uint64_t protocol) {
  Decoder in(bytes);
  Offer offer{Place::decode(in, protocol)};
  (protocol == 1 ? offer.end.inside_unit : offer.is_history) = in.varint(1) == 1;
  while (!in.done()) {
    Decoder::require(offer.items.size() < max_offer_length, "an offer is too long");
    Item& item = offer.items.emplace_back(Item{OperationId::decode(in), in.varint(),
                                               in.varint(uint64_t{UINT32_MAX} << (protocol == 1 ? 0 : 1))});
    if (protocol == 1) continue;
    item.is_replaced = item.size % 2 == 1;
    item.size /= 2;
  }
  return offer;
}

std::string Ack::encode(uint64_t protocol) const {
  Encoder out;
  out.varint(position.number);
  if (protocol > 1) out.varint(offers).varint(lacking);
  return out.take();
}

Ack Ack::decode(std::string_view bytes) {
  Decoder in(bytes);
  const Position position{in.varint()};
  return in.done() ? Ack{position} : Ack{position, in.varint(), in.varint()};
}

std::string Halt::encode() const {
  Encoder out;
  out.byte(static_cast<uint8_t>(cause));
  return out.string(version ? view(version->bytes()) : "").string(block ? view(*block) : "").take();
}

Halt Halt::decode(std::string_view bytes) {
  Decoder in(bytes);
  Halt halt{static_cast<Cause>(in.varint(2))};
  if (Decoder version(in.string()); !version.done()) halt.version = Stamp::decode(version);
  if (Decoder block(in.string()); !block.done()) halt.block = block.array<sizeof(Digest)>();
  return halt;
}

std::string Report::encode() const {
  Encoder out;
  out.varint(log_end.number).varint(holds ? holds->number + 1 : 0).u64(live_digest);
  return out.string(std::string_view(trouble).substr(0, max_trouble_size))
      .byte(takes_early_chunks ? 1 : 0)
      .take();
}

Report Report::decode(std::string_view bytes) {
  Decoder in(bytes);
  Report report{Position{in.varint()}};
  if (const uint64_t holds = in.varint()) report.holds = Position{holds - 1};
  report.live_digest = in.u64();
  report.trouble = in.string(max_trouble_size);
  report.takes_early_chunks = !in.done() && in.byte() == 1;
  return report;
}

void Delivery::encode(Encoder& out) const {
  op.encode(out.varint(unit));
  out.string(value);
}

Delivery Delivery::decode(Decoder& in) {
  Delivery delivery{in.varint(), Operation::decode(in), in.string()};
  const Content& content = delivery.op.content;
  Decoder::require(content.root ? delivery.value.empty() : content.matches(delivery.value),
                   "a value does not match its version");
  Decoder::require(!delivery.op.extensions.local, "a local file was sent");
  return delivery;
}

std::string MendRequest::encode() const {
  Encoder out;
  out.byte(version ? 1 : 0);
  if (version) {
    version->encode(out);
  } else {
    out.raw(view(block));
  }
  return out.take();
}

MendRequest MendRequest::decode(std::string_view bytes) {
  Decoder in(bytes);
  if (in.varint(1) == 1) return {.version = OperationId::decode(in)};
  return {.block = in.array<sizeof(Digest)>()};
}

}  // namespace trlmdb::replication
