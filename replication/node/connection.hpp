#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "replication/node/admission.hpp"
#include "replication/protocol/native_session.hpp"
#include "replication/protocol/record_exchange.hpp"

namespace trlmdb::replication {

inline constexpr Uptime greeting_timeout = std::chrono::seconds(10);

// What a node does for a caller with an invitation's secret. Both throw to refuse.
struct Reception {
  // Pairs with the caller, and returns the records that say so.
  std::function<std::string(std::string_view secret, const std::string& node, const Fingerprint& key)>
      admit{};
  // Returns the messages that show what joining would bring.
  std::function<std::string(std::string_view secret)> preview{};
};

// What the connections of one node share.
struct Household {
  NodeContext node;
  Config config;
  Reception reception;
  uint64_t instance;  // Of this process.
  std::optional<Roster> roster{};
  bool doubts_members = false;  // Then no data goes to or comes from any.

  const Roster* roster_if_any() const { return roster ? &*roster : nullptr; }
};

// One connection: the greeting, the choice of protocol, and the time-outs. No call throws; a failure
// closes it, and then its last output should be sent and the socket shut.
class Connection {
 public:
  Connection(Household& home, Link link);

  void receive(std::string_view bytes);
  void advance();
  std::string take_output();
  void close(const std::string& reason, bool tell_peer = true);

  // Closes it unless the peer would be let in as it was. It follows the roster by itself.
  void reconsider();

  // After this node was itself held up, silence says nothing about the peer.
  void forgive_silence() { heard_at_ = home_.node.clock(); }

  bool is_closed() const { return closed_; }
  bool has_previewed() const { return is_previewing_; }
  bool is_with(const std::string& peer) const { return session_ && standing_.name == peer; }
  const std::string& error() const { return error_; }  // Empty if it ended as it should.
  const Link& link() const { return link_; }
  const Standing& standing() const { return standing_; }  // Until it is admitted, the name is only a claim.
  const std::optional<uint64_t>& instance() const { return instance_; }  // Of the peer's process.
  Session* session() const { return session_.get(); }                    // Null until the peer is known.
  NativeSession* native() const { return native_; }
  bool has_records_of_peer() const { return session_ && records_ && records_->is_settled(); }

  uint64_t bytes_sent = 0;
  uint64_t bytes_received = 0;
  bool is_counted = false;  // Against the limits on connections.

 private:
  void guarded(const std::function<void()>& work);
  size_t message_limit() const;
  void on_message(const Message& message);
  void on_hello(Decoder in);
  void on_proof(std::string_view records);
  void on_invited(const Message& message);
  void admit();
  void follow_roster();
  void send_proof();

  Household& home_;
  const Link link_;
  const Uptime opened_at_;
  Uptime heard_at_;
  MessageReader reader_;
  std::string output_;
  std::string claimed_name_;
  Standing standing_;
  std::optional<uint64_t> instance_;
  Partner partner_;
  std::optional<RecordExchange> records_;
  uint64_t peers_digest_ = 0;
  uint64_t roster_version_ = 0;
  std::unique_ptr<Session> session_;
  NativeSession* native_ = nullptr;
  bool is_previewing_ = false;
  bool closed_ = false;
  std::string error_;
};

}  // namespace trlmdb::replication
