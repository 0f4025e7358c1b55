#include "replication/transport/socket.hpp"

#include <fmt/core.h>
#include <netinet/tcp.h>

#include "replication/members/identity.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr char tls_handshake_record = 0x16;  // A plaintext message begins with a zero.
constexpr auto peek_timeout = 1s;
constexpr auto dial_timeout = 5s;
constexpr auto closing_timeout = 1s;
constexpr auto time_to_prove_a_link = 1s;
constexpr size_t input_size = size_t{256} << 10;

// The original's protocol has no heartbeat, so TCP must notice when its host goes away.
void tune(Tcp::socket& socket) {
  const auto set = [&](int level, int option, int value) {
    ::setsockopt(socket.native_handle(), level, option, &value, sizeof value);
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 5);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 2);
  set(IPPROTO_TCP, TCP_KEEPCNT, 4);
}

}  // namespace

Socket::Socket(const Host& host, Tcp::socket socket)
    : host_(host), socket_(std::move(socket)), input_(max_greeting_size, '\0') {}

// A completion handler that keeps the socket alive, and ends it on any failure.
template <class Next>
auto Socket::then(const char* action, Next next) {
  return [self = shared_from_this(), action, next](const ErrorCode& error, const auto&... results) {
    if (self->ended_) return;
    try {
      if (error == asio::error::eof || error == asio::ssl::error::stream_truncated) {
        self->end("the peer closed the connection");
      } else if (error) {
        self->end(fmt::format("cannot {} {}: {}", action, self->link_.address, error.message()));
      } else {
        next(results...);
      }
    } catch (const std::exception& failure) {
      self->end(failure.what());
    }
    self->host_.on_event();
  };
}

void Socket::note_peer() {
  ErrorCode gone;
  const Tcp::endpoint peer = socket_.remote_endpoint(gone);
  asio::ip::address address = peer.address();
  if (address.is_v6() && address.to_v6().is_v4_mapped()) {
    address = asio::ip::make_address_v4(asio::ip::v4_mapped, address.to_v6());
  }
  link_.loopback = address.is_loopback();
  if (!link_.dialled) link_.address = Address{address.to_string(), peer.port()}.text();
  tune(socket_);
}

void Socket::answer(bool for_members_only) {
  link_.for_members_only = for_members_only;
  note_peer();
  peeking_ = true;
  socket_.async_receive(asio::buffer(input_, 1), Tcp::socket::message_peek, then("read from", [this](size_t) {
                          if (!std::exchange(peeking_, false)) return;
                          if (input_[0] == tls_handshake_record) return start_tls(TlsStream::server);
                          start();
                        }));
}

void Socket::dial(const Call& call, size_t attempt) {
  link_.dialled = call.dial.node;
  link_.address = call.dial.address.text();
  auto on_found = then("find", [this, with_tls = call.with_tls, attempt] { connect(with_tls, attempt); });
  lookup_.emplace(call.dial.address, [executor = socket_.get_executor(), on_found] {
    asio::post(executor, [on_found] { on_found(ErrorCode()); });
  });
}

void Socket::connect(bool with_tls, size_t attempt) {
  auto [endpoints, error] = lookup_.value().result().value();
  lookup_.reset();
  if (endpoints.empty()) return end(fmt::format("cannot find {}: {}", link_.address, error));
  std::ranges::rotate(endpoints, endpoints.begin() + static_cast<ptrdiff_t>(attempt % endpoints.size()));
  resolved_at_ = std::chrono::steady_clock::now();
  auto on_connected = then("connect to", [this, with_tls](const Tcp::endpoint&) {
    note_peer();
    if (with_tls) return start_tls(TlsStream::client);
    start();
  });
  asio::async_connect(socket_, endpoints, std::move(on_connected));
}

void Socket::start_tls(TlsStream::handshake_type side) {
  TlsStream& tls = tls_.emplace(socket_, host_.tls_context());
  tls.async_handshake(side, then("start TLS with", [this, &tls] {
                        link_.fingerprint = peer_fingerprint(tls.native_handle());
                        start();
                      }));
}

void Socket::start() {
  connection_ = &host_.replicator.open(link_);
  read();
}

void Socket::read() {
  if (connection_->session() != nullptr) input_.resize(input_size);
  auto on_read = then("read from", [this](size_t size) {
    connection_->receive({input_.data(), size});
    // Reading on after a refusal keeps the kernel from answering with a reset, which would drop the reason.
    read();
  });
  if (tls_) {
    tls_->async_read_some(asio::buffer(input_), std::move(on_read));
  } else {
    socket_.async_read_some(asio::buffer(input_), std::move(on_read));
  }
}

void Socket::flush() {
  if (ended_) return;
  const auto now = std::chrono::steady_clock::now();
  // A caller that waits to be greeted can only be speaking plaintext.
  if (peeking_ && age() > peek_timeout) {
    peeking_ = false;
    start();
  }
  if (connection_ == nullptr && resolved_at_ && now - *resolved_at_ > dial_timeout) {
    return end("cannot reach " + link_.address + ": timed out");
  }
  if (is_stranger() && age() > greeting_timeout && (connection_ == nullptr || !connection_->is_closed())) {
    return end("the peer did not say who it is within 10 s");
  }
  if (connection_ == nullptr) return;
  has_served_ |= connection_->session() != nullptr && age() > time_to_prove_a_link;

  if (output_.empty() && !(output_ = connection_->take_output()).empty()) {
    auto on_written = then("write to", [this](size_t) { output_ = std::string(); });
    if (tls_) {
      asio::async_write(*tls_, asio::buffer(output_), std::move(on_written));
    } else {
      asio::async_write(socket_, asio::buffer(output_), std::move(on_written));
    }
  }
  if (!connection_->is_closed()) return;
  if (!closing_since_) closing_since_ = now;
  if (output_.empty() || now - *closing_since_ > closing_timeout) end({});
}

void Socket::hang_up() {
  connection_ != nullptr ? connection_->close({}) : end({});
}

void Socket::end(const std::string& reason) {
  if (std::exchange(ended_, true)) return;
  ErrorCode ignored;
  lookup_.reset();
  socket_.close(ignored);
  if (connection_ != nullptr) {
    host_.replicator.drop(*std::exchange(connection_, nullptr), reason);
  } else if (link_.dialled && !reason.empty()) {
    host_.replicator.note_failed_call(link_, reason);
  }
}

}  // namespace trlmdb::replication
