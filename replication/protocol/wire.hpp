#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/index/arrivals.hpp"

// The messages of docs/protocol.md. Both protocols use the original's framing, so a connection can
// begin before it is known which of them the peer speaks.
namespace trlmdb::replication {

inline constexpr uint64_t protocol_version = 2;
inline constexpr size_t max_greeting_size = size_t{4} << 10;
inline constexpr size_t max_message_size = size_t{8} << 20;  // Beyond what was asked for.
inline constexpr size_t max_original_message_size = size_t{256} << 20;
inline constexpr size_t max_unanswered_offers = 32;
inline constexpr size_t max_offer_length = 1024;
inline constexpr size_t max_requested_blocks = 256;
inline constexpr size_t max_requested_mends = 512;

namespace kind {
inline constexpr std::string_view node = "node";
inline constexpr std::string_view time = "time";
inline constexpr std::string_view hello = "hello";
inline constexpr std::string_view join = "join";
inline constexpr std::string_view welcome = "welcome";
inline constexpr std::string_view goodbye = "goodbye";
inline constexpr std::string_view subscribe = "subscribe";
inline constexpr std::string_view offer = "offer";
inline constexpr std::string_view want = "want";
inline constexpr std::string_view answer = "answer";
inline constexpr std::string_view ack = "ack";
inline constexpr std::string_view fetch = "fetch";
inline constexpr std::string_view block = "block";
inline constexpr std::string_view ping = "ping";
inline constexpr std::string_view pong = "pong";
inline constexpr std::string_view mend = "mend";
inline constexpr std::string_view spare = "spare";
}  // namespace kind

void append_message(std::string& out, std::initializer_list<std::string_view> fields);

// Borrows from the reader, until it is next called.
struct Message {
  std::vector<std::string_view> fields;

  std::string_view kind() const { return fields.empty() ? "" : fields[0]; }
  std::string_view field(size_t index) const;  // Throws EBADMSG if there are fewer.
};

class MessageReader {
 public:
  void add(std::string_view bytes);

  // Throws EMSGSIZE as soon as a message announces more than `limit`, and EBADMSG if it is malformed.
  std::optional<Message> next(size_t limit);

 private:
  std::string buffer_;
  size_t consumed_ = 0;
};

// A stretch of the sender's arrival log, by name only.
struct Offer {
  struct Item {
    OperationId id;
    uint64_t transaction;  // Equal for the operations of one.
    uint64_t size;         // About what it will add to the answer.
  };

  Bookmark end;
  bool ends_inside_transaction = false;
  std::vector<Item> items;

  std::string encode() const;
  static Offer decode(std::string_view bytes);
};

// One operation of an answer.
struct Delivery {
  uint64_t transaction;
  Operation op;
  std::string_view value;

  void encode(Encoder& out) const;
  static Delivery decode(Decoder& in);  // Checks the value against the operation.
};

// Asks for a copy of damaged content: a block, or a version's whole value.
struct MendRequest {
  std::optional<OperationId> version{};
  Digest block{};

  std::string encode() const;
  static MendRequest decode(std::string_view bytes);
};

}  // namespace trlmdb::replication
