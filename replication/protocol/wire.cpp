#include "replication/protocol/wire.hpp"

#include <fmt/core.h>

namespace trlmdb::replication {
namespace {

constexpr size_t length_size = 8;
constexpr size_t max_fields = 16;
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
  const std::string_view unread = std::string_view(buffer_).substr(consumed_);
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

std::string Offer::encode() const {
  Encoder out;
  end.encode(out);
  out.byte(ends_inside_transaction ? 1 : 0);
  for (const Item& item : items) {
    item.id.encode(out);
    out.varint(item.transaction).varint(item.size);
  }
  return out.take();
}

Offer Offer::decode(std::string_view bytes) {
  Decoder in(bytes);
  Offer offer{Bookmark::decode(in), in.varint(1) == 1, {}};
  while (!in.done()) {
    Decoder::require(offer.items.size() < max_offer_length, "an offer is too long");
    offer.items.push_back({OperationId::decode(in), in.varint(), in.varint(UINT32_MAX)});
  }
  return offer;
}

void Delivery::encode(Encoder& out) const {
  op.encode(out.varint(transaction));
  out.string(value);
}

Delivery Delivery::decode(Decoder& in) {
  Delivery delivery{in.varint(), Operation::decode(in), in.string()};
  const Content& content = delivery.op.content;
  Decoder::require(content.root ? delivery.value.empty() : content.matches(delivery.value),
                   "a value does not match its version");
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
