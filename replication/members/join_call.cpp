#include "replication/members/join_call.hpp"

#include <fmt/core.h>

#include "engine/base/text.hpp"
#include "replication/asio.hpp"
#include "replication/protocol/wire.hpp"

namespace trlmdb::replication {
namespace {

constexpr auto step_timeout = std::chrono::seconds(10);

// Hands the inviter's messages to `is_last` until that returns true. Says whether the call went over
// loopback.
bool call_inviter(const Identity& identity, const Token& token, const std::string& own_name,
                  std::string_view request_kind, const std::function<bool(const Message&)>& is_last) {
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

  const bool over_loopback = socket.remote_endpoint().address().is_loopback();
  std::string request;
  append_message(request, {kind::node, own_name});
  append_message(request, {request_kind, token.secret});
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
    while (const auto message = reader.next(max_message_size)) {
      if (is_last(*message)) return over_loopback;
      if (message->kind() == kind::goodbye) {
        throw Error(EACCES, printable(token.node) + " refused: " + printable(message->field(1)));
      }
    }
  }
}

}  // namespace

Welcome ask_to_join(const Identity& identity, const Token& token, const std::string& own_name) {
  std::string records;
  const bool over_loopback = call_inviter(identity, token, own_name, kind::join, [&](const Message& message) {
    if (message.kind() == kind::welcome && message.fields.size() > 1) records = message.field(1);
    return message.kind() == kind::welcome;
  });
  return {records, over_loopback};
}

std::optional<Preview> ask_for_preview(const Token& token, PreviewReader reader) {
  std::optional<Preview> preview;
  call_inviter(Identity(), token, "a joiner", kind::preview, [&](const Message& message) {
    if (message.kind() == kind::hello && Decoder(message.field(1)).varint() == 1) return true;
    return (preview = reader.on_message(message)).has_value();
  });
  return preview;
}

}  // namespace trlmdb::replication
