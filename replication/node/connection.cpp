#include "replication/node/connection.hpp"

#include <fmt/core.h>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/original.hpp"
#include "replication/original/original_session.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr Uptime silence_timeout = 12s;
constexpr Uptime hello_wait = 400ms;  // With nothing to send, the original says no more than its name.
constexpr size_t output_size = size_t{256} << 10;
constexpr size_t max_reason_size = 500;

}  // namespace

void authorise(const Config& config, const std::string& peer, const Link& link) {
  const auto refuse = [&](std::string_view reason) {
    throw Error(EACCES, fmt::format("node '{}' {}", printable(peer), reason));
  };
  if (peer == config.node) {
    refuse(
        "has this node's own name. If its store is a copy, change the `node =` line in the copy's "
        "configuration");
  }
  if (link.dialled && peer != *link.dialled) {
    refuse(fmt::format("answered in place of '{}'", printable(*link.dialled)));
  }
  if (const auto trusted = config.trust.find(peer); trusted != config.trust.end()) {
    if (!link.fingerprint) refuse("has a `trust` line, so it must use TLS");
    if (link.fingerprint != trusted->second) {
      refuse("does not have the trusted key. If it has a new one, remove the peer and pair again");
    }
    return;
  }
  if (link.dialled ? !config.peers().contains(peer) : !config.accept.contains(peer)) {
    refuse("is not accepted. Pair with `trlmdb invite`, or add an `accept` line");
  }
  if (!link.loopback && !config.insecure) {
    refuse(
        "is known by name alone, which is allowed on loopback only. Pair with `trlmdb invite`, or set "
        "`insecure = yes`");
  }
}

Connection::Connection(NodeContext& node, const Config& config, const Admission& admit, uint64_t own_instance,
                       Link link)
    : node_(node),
      config_(config),
      admit_(admit),
      link_(std::move(link)),
      opened_at_(node.clock()),
      heard_at_(opened_at_) {
  guarded([&] {
    if (link_.dialled) authorise(config_, *link_.dialled, link_);
    append_message(output_, {kind::node, config_.node});
    append_message(output_, {kind::hello, Encoder().varint(protocol_version).u64(own_instance).bytes()});
  });
}

void Connection::guarded(const std::function<void()>& work) {
  if (closed_) return;
  try {
    work();
  } catch (const std::exception& error) {
    // A stranger is told why it is refused, but nothing about this machine's files.
    const auto* const known = dynamic_cast<const Error*>(&error);
    close(error.what(), !name_.empty() && (session_ || (known != nullptr && known->code() == EACCES)));
  }
}

void Connection::close(const std::string& reason, bool tell_peer) {
  if (std::exchange(closed_, true)) return;
  error_ = reason;
  if (tell_peer) {
    append_message(output_, {kind::goodbye, std::string_view(reason).substr(0, max_reason_size)});
  }
  try {
    if (session_) session_->finish();
  } catch (const std::exception& error) {
    log(Severity::warning, error.what());
  }
  native_ = nullptr;
  session_.reset();
}

void Connection::receive(std::string_view bytes) {
  bytes_received += bytes.size();
  heard_at_ = node_.clock();
  guarded([&] {
    if (session_) session_->on_bytes();
    reader_.add(bytes);
    // In plaintext the name is all there is to know, and the original's first data may follow at once.
    const auto limit = [&] {
      if (session_) return session_->message_limit();
      return name_.empty() || link_.fingerprint ? max_greeting_size : max_original_message_size;
    };
    while (!closed_) {
      const auto message = reader_.next(limit());
      if (!message) break;
      on_message(*message);
    }
  });
}

void Connection::on_message(const Message& message) {
  const std::string_view what = message.kind();
  if (what == kind::goodbye) {
    const std::string_view reason = message.field(1).substr(0, max_reason_size);
    return close(reason.empty() ? "" : "the peer says: " + printable(reason), false);
  }
  if (name_.empty()) {
    Decoder::require(what == kind::node, "the peer did not begin with its name");
    check_node_name(message.field(1));
    name_ = message.field(1);
    if (!link_.fingerprint) authorise(config_, name_, link_);
  } else if (what == kind::hello && native_ == nullptr) {
    on_hello(Decoder(message.field(1)));
  } else if (session_) {
    session_->on_message(message);
  } else if (what == kind::join) {
    on_join(message.field(1));
  } else if (what == kind::time && !link_.fingerprint) {
    fall_back_to_original();
    session_->on_message(message);
  }
}

void Connection::on_hello(Decoder in) {
  // The peer names the latest version it speaks, and both use the lower.
  const uint64_t protocol = std::min(in.varint(), protocol_version);
  Decoder::require(protocol >= 1, "the protocol version is unknown");
  instance_ = in.u64();
  authorise(config_, name_, link_);
  if (original::is_peer(node_.store.read(), name_)) {
    Writer writer = node_.store.write();
    original::remove_peer(writer, name_);
    writer.commit();
  }
  auto session = std::make_unique<NativeSession>(node_, name_, protocol);
  native_ = session.get();
  session_ = std::move(session);
}

void Connection::on_join(std::string_view secret) {
  if (!link_.fingerprint || link_.dialled) throw Error(EACCES, "joining needs TLS");
  admit_(secret, name_, *link_.fingerprint);
  append_message(output_, {kind::welcome});
  close({}, false);
}

void Connection::fall_back_to_original() {
  session_ = std::make_unique<OriginalSession>(node_, name_);
}

void Connection::advance() {
  guarded([&] {
    const Uptime now = node_.clock();
    if (!session_ && !name_.empty() && !link_.fingerprint && now - opened_at_ >= hello_wait) {
      fall_back_to_original();
    }
    if (!session_) {
      if (now - opened_at_ >= greeting_timeout) {
        throw Error(ETIMEDOUT, "the peer did not say who it is within 10 s");
      }
      return;
    }
    if (!session_->expects_to_hear()) heard_at_ = now;
    if (now - heard_at_ >= silence_timeout) throw Error(ETIMEDOUT, "the peer has stopped answering");
    session_->advance();
  });
}

std::string Connection::take_output() {
  guarded([&] {
    if (session_) session_->produce(output_, output_size);
  });
  bytes_sent += output_.size();
  return std::exchange(output_, {});
}

}  // namespace trlmdb::replication
