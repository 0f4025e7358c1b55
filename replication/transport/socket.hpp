#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "replication/node/replicator.hpp"
#include "replication/transport/lookup.hpp"

namespace trlmdb::replication {

// One TCP connection, from its first byte to its end: it sets up TLS or plaintext, and then moves
// bytes between the network and a Connection. It lives on the network's thread.
class Socket : public std::enable_shared_from_this<Socket> {
 public:
  // These outlive every socket.
  struct Host {
    Replicator& replicator;
    std::function<asio::ssl::context&()> tls_context;
    std::function<void()> on_event;
  };

  Socket(const Host& host, Tcp::socket socket);

  void answer(bool for_members_only);
  // Each attempt begins with another of the host's addresses, in case one swallows packets.
  void dial(const Call& call, size_t attempt);

  // Sends what there is to send, and ends the socket if its time is up.
  void flush();
  void hang_up();  // After what is still to be sent, such as the news of a removal.
  void end(const std::string& reason);

  bool has_ended() const { return ended_; }
  bool is_stranger() const {
    return !link_.dialled &&
           (connection_ == nullptr || (connection_->session() == nullptr && !connection_->has_previewed()));
  }
  bool has_served() const { return has_served_; }  // It was let in, and lasted a while.

 private:
  std::chrono::steady_clock::duration age() const { return std::chrono::steady_clock::now() - opened_at_; }
  template <class Next>
  auto then(const char* action, Next next);
  void connect(bool with_tls, size_t attempt);
  void note_peer();
  void start_tls(TlsStream::handshake_type side);
  void start();
  void read();

  const Host& host_;
  Tcp::socket socket_;
  std::optional<Lookup> lookup_;
  std::optional<TlsStream> tls_;
  Link link_;
  Connection* connection_ = nullptr;
  const std::chrono::steady_clock::time_point opened_at_ = std::chrono::steady_clock::now();
  std::optional<std::chrono::steady_clock::time_point> resolved_at_;
  std::optional<std::chrono::steady_clock::time_point> closing_since_;
  std::string input_;
  std::string output_;  // Not empty while a write is under way.
  bool has_served_ = false;
  bool peeking_ = false;
  bool ended_ = false;
};

}  // namespace trlmdb::replication
