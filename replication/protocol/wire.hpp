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

using arrivals::Backlog;

inline constexpr uint64_t protocol_version = 2;
inline constexpr size_t max_greeting_size = size_t{4} << 10;
inline constexpr size_t max_proof_message_size = size_t{64} << 10;
inline constexpr size_t max_message_size = size_t{8} << 20;  // Beyond what was asked for.
inline constexpr size_t max_original_message_size = size_t{256} << 20;
inline constexpr size_t max_unanswered_offers = 32;
inline constexpr size_t max_offer_length = 1024;
inline constexpr size_t max_unasked_size = size_t{32} << 10;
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
// Since protocol 2.
inline constexpr std::string_view start = "start";
inline constexpr std::string_view halt = "halt";
inline constexpr std::string_view report = "report";
inline constexpr std::string_view part = "part";
inline constexpr std::string_view got = "got";
inline constexpr std::string_view packed = "packed";
inline constexpr std::string_view begun = "begun";
inline constexpr std::string_view resume = "resume";
inline constexpr std::string_view proof = "proof";
inline constexpr std::string_view have = "have";
inline constexpr std::string_view records = "records";
inline constexpr std::string_view listed = "listed";
inline constexpr std::string_view roll = "roll";
inline constexpr std::string_view preview = "preview";
inline constexpr std::string_view summary = "summary";
inline constexpr std::string_view files = "files";
inline constexpr std::string_view directive_sum = "directive-sum";
inline constexpr std::string_view directive_ids = "directive-ids";
inline constexpr std::string_view directives = "directives";
inline constexpr std::string_view forgotten = "forgotten";
inline constexpr std::string_view early = "early";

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

  std::string_view unread() const { return std::string_view(buffer_).substr(consumed_); }

 private:
  std::string buffer_;
  size_t consumed_ = 0;
};

// How far a receiver has got in a sender's log. `subscribe` gives one, and each offer ends at one.
//
// The log is taken in units, each applied whole: a transaction, or several where leaving operations out
// would show a state that the sender never had.
struct Place {
  Bookmark bookmark{};
  bool inside_unit = false;
  Position whole_at{};  // The unit reaches at least this far.
  Backlog backlog{};
  // Inside a unit: the end of the log from which it was decided what to leave out.
  Bookmark basis{};

  // Protocol 1 has the bookmark alone.
  void encode(Encoder& out, uint64_t protocol) const;
  static Place decode(Decoder& in, uint64_t protocol);
};

// A stretch of the sender's arrival log, or of the receiver's backlog, by name only.
struct Offer {
  struct Item {
    OperationId id;
    uint64_t unit;             // Equal for the operations of one.
    uint64_t size;             // About what it will add to the answer.
    bool is_replaced = false;  // On the sender. Protocol 1 does not say.
  };

  Place end{};
  bool is_history = false;
  std::vector<Item> items{};
  std::string unasked{};  // If not empty, the delivery of each item. It travels as a field of its own.

  std::string encode(uint64_t protocol) const;
  static Offer decode(std::string_view bytes, uint64_t protocol);
};

// What a receiver durably holds of a sender's log.
struct Ack {
  Position position{};
  uint64_t offers = 0;   // How many it has dealt with since it subscribed.
  uint64_t lacking = 0;  // About how many operations before the position it has left for later.

  std::string encode(uint64_t protocol) const;
  static Ack decode(std::string_view bytes);
};

// The sender cannot give what was asked for, and waits for a new subscription.
struct Halt {
  enum class Cause : uint8_t { pruned, damaged, out_of_reach };

  Cause cause = Cause::damaged;
  std::optional<Stamp> version{};  // One of these two, if it is known what is at fault.
  std::optional<Digest> block{};

  std::string encode() const;
  static Halt decode(std::string_view bytes);
};

// How a node stands, sent whenever that changes.
struct Report {
  Position log_end{};
  std::optional<Position> holds{};  // Of the other's log, with no backlog.
  uint64_t live_digest = 0;
  std::string trouble{};  // What it cannot take in, and what to do about that.
  bool takes_early_chunks = false;

  std::string encode() const;
  static Report decode(std::string_view bytes);
  bool operator==(const Report&) const = default;
};

// One operation of an answer.
struct Delivery {
  uint64_t unit;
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
