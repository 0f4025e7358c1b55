#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "replication/configuration/config.hpp"
#include "replication/protocol/native_session.hpp"

namespace trlmdb::replication {

inline constexpr Uptime greeting_timeout = std::chrono::seconds(10);

// What the transport knows about the other end.
struct Link {
  std::optional<std::string> dialled{};      // The node that this side called.
  std::optional<std::string> fingerprint{};  // Of the key that it proved, if there is TLS.
  bool loopback = true;
  std::string address{};
};

// Throws EACCES, with the reason, unless the configuration lets `peer` in over `link`.
void authorise(const Config& config, const std::string& peer, const Link& link);

// Takes an invitation's secret, and trusts the node that showed it. Throws to refuse.
using Admission =
    std::function<void(std::string_view secret, const std::string& node, const std::string& fingerprint)>;

// One connection: the greeting, the choice of protocol, and the time-outs. No call throws; a failure
// closes it, and then its last output should be sent and the socket shut.
class Connection {
 public:
  Connection(NodeContext& node, const Config& config, const Admission& admit, uint64_t own_instance,
             Link link);

  void receive(std::string_view bytes);
  void advance();
  std::string take_output();
  void close(const std::string& reason, bool tell_peer = true);

  // After this node was itself held up, silence says nothing about the peer.
  void forgive_silence() { heard_at_ = node_.clock(); }

  bool is_closed() const { return closed_; }
  const std::string& error() const { return error_; }  // Empty if it ended as it should.
  const Link& link() const { return link_; }
  const std::string& claimed_name() const { return name_; }
  const std::optional<uint64_t>& instance() const { return instance_; }  // Of the peer's process.
  Session* session() const { return session_.get(); }                    // Null until the peer is known.
  NativeSession* native() const { return native_; }

  uint64_t bytes_sent = 0;
  uint64_t bytes_received = 0;

 private:
  void guarded(const std::function<void()>& work);
  void on_message(const Message& message);
  void on_hello(Decoder in);
  void on_join(std::string_view secret);
  void fall_back_to_original();

  NodeContext& node_;
  const Config& config_;
  const Admission& admit_;
  const Link link_;
  const Uptime opened_at_;
  Uptime heard_at_;
  MessageReader reader_;
  std::string output_;
  std::string name_;
  std::optional<uint64_t> instance_;
  std::unique_ptr<Session> session_;
  NativeSession* native_ = nullptr;
  bool closed_ = false;
  std::string error_;
};

}  // namespace trlmdb::replication
