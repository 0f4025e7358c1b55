#include "replication/members/join_call.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "replication/asio.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {
namespace {

constexpr auto step_timeout = std::chrono::seconds(10);

}  // namespace

void call_inviter(const Identity& identity, const Token& token, const std::string& own_name) {
  asio::io_context io;
  asio::ssl::context context(asio::ssl::context::tls);
  identity.configure(context.native_handle());
  Tcp::socket socket(io);
  TlsStream stream(socket, context);

  std::optional<ErrorCode> outcome;
  const auto done = [&](const ErrorCode& error, const auto&...) { outcome = error; };
  const auto await = [&](std::string_view action) {
    io.restart();
    io.run_for(step_timeout);
    const ErrorCode error = std::exchange(outcome, {}).value_or(asio::error::timed_out);
    if (!error) return;
    throw Error(
        ECONNREFUSED,
        fmt::format("cannot {} {}: {}. The inviter must be mounted or replicating, and reachable there",
                    action, token.address.text(), error.message()));
  };

  Tcp::resolver resolver(io);
  Tcp::resolver::results_type endpoints;
  resolver.async_resolve(token.address.host, std::to_string(token.address.port),
                         [&](const ErrorCode& error, auto found) {
                           endpoints = std::move(found);
                           done(error);
                         });
  await("find");
  asio::async_connect(socket, endpoints, done);
  await("connect to");
  stream.async_handshake(TlsStream::client, done);
  await("start TLS with");
  if (peer_fingerprint(stream.native_handle()) != token.fingerprint) {
    throw Error(EACCES,
                fmt::format("the node at {} is not the one that made the token", token.address.text()));
  }

  std::string request;
  append_message(request, {kind::node, own_name});
  append_message(request, {kind::join, token.secret});
  asio::async_write(stream, asio::buffer(request), done);
  await("write to");

  MessageReader reader;
  std::array<char, max_greeting_size> buffer{};
  while (true) {
    stream.async_read_some(asio::buffer(buffer), [&](const ErrorCode& error, size_t size) {
      reader.add({buffer.data(), size});
      done(error);
    });
    await("get an answer from");
    while (const auto message = reader.next(max_greeting_size)) {
      if (message->kind() == kind::welcome) return;
      if (message->kind() == kind::goodbye) {
        throw Error(EACCES, printable(token.node) + " refused: " + printable(message->field(1)));
      }
    }
  }
}

}  // namespace trlmdb::replication
