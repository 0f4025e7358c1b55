#include "replication/node/connection.hpp"

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/original.hpp"
#include "replication/original/original_session.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::chrono_literals;

constexpr Uptime silence_timeout = 12s;
constexpr Uptime preview_timeout = 10min;
constexpr Uptime hello_wait = 400ms;  // With nothing to send, the original says no more than its name.
constexpr size_t output_size = size_t{256} << 10;
constexpr size_t max_reason_size = 500;

}  // namespace

Connection::Connection(Household& home, Link link)
    : home_(home), link_(std::move(link)), opened_at_(home.node.clock()), heard_at_(opened_at_) {
  guarded([&] {
    if (link_.dialled && !link_.fingerprint) authorise(home_.config, nullptr, *link_.dialled, link_);
    Encoder hello;
    hello.varint(protocol_version).u64(home_.instance).u64(static_cast<uint64_t>(home_.node.store.copy_id()));
    if (link_.fingerprint && home_.roster) hello.u64(records_.emplace(*home_.roster).digest());
    append_message(output_, {kind::node, home_.config.node});
    append_message(output_, {kind::hello, hello.bytes()});
  });
}

void Connection::guarded(const std::function<void()>& work) {
  if (closed_) return;
  try {
    work();
  } catch (const std::exception& error) {
    // A stranger is told why it is refused, but nothing about this machine's files.
    const auto* const known = dynamic_cast<const Error*>(&error);
    close(error.what(),
          !claimed_name_.empty() && (session_ || (known != nullptr && known->code() == EACCES)));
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

size_t Connection::message_limit() const {
  if (session_) return session_->message_limit();
  if (instance_) return max_proof_message_size;
  // In plaintext the name is all there is to know, and the original's first data may follow at once.
  return claimed_name_.empty() || link_.fingerprint ? max_greeting_size : max_original_message_size;
}

void Connection::receive(std::string_view bytes) {
  bytes_received += bytes.size();
  heard_at_ = home_.node.clock();
  guarded([&] {
    if (session_) session_->on_bytes();
    reader_.add(bytes);
    for (follow_roster(); !closed_; follow_roster()) {
      const auto message = reader_.next(message_limit());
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
  if (claimed_name_.empty()) {
    Decoder::require(what == kind::node, "the peer did not begin with its name");
    check_node_name(message.field(1));
    standing_.name = claimed_name_ = message.field(1);
    if (!link_.fingerprint) standing_ = authorise(home_.config, home_.roster_if_any(), claimed_name_, link_);
  } else if (what == kind::hello && !instance_) {
    on_hello(Decoder(message.field(1)));
  } else if (what == kind::proof && instance_ && records_) {
    on_proof(message.field(1));
  } else if (session_) {
    if (!records_ || !records_->on_message(message, output_)) session_->on_message(message);
  } else if (what == kind::join || what == kind::preview) {
    on_invited(message);
  } else if (what == kind::time && !link_.fingerprint) {
    session_ = std::make_unique<OriginalSession>(home_.node, claimed_name_);
    session_->on_message(message);
  }
}

void Connection::on_hello(Decoder in) {
  // The peer names the latest version it speaks, and both use the lower.
  partner_.protocol = std::min(in.varint(), protocol_version);
  Decoder::require(partner_.protocol >= 1, "the protocol version is unknown");
  instance_ = in.u64();
  if (partner_.protocol > 1 && !in.done()) partner_.copy = in.u64();
  if (partner_.protocol == 1 || in.done()) records_.reset();
  if (records_) peers_digest_ = in.u64();
  // Where the records differ, either side may know better who is a member.
  if (records_ && peers_digest_ != records_->digest()) return send_proof();
  admit();
}

void Connection::send_proof() {
  append_message(output_, {kind::proof, home_.roster.value().proof_for(link_.fingerprint.value())});
}

void Connection::on_proof(std::string_view records) {
  home_.roster.value().take(records, Roster::From::anyone);
  if (!session_) admit();
}

void Connection::admit() {
  standing_ = authorise(home_.config, home_.roster_if_any(), claimed_name_, link_);
  Store& store = home_.node.store;
  if (original::is_peer(store.read(), standing_.name)) {
    Writer writer = store.write();
    original::remove_peer(writer, standing_.name);
    writer.commit();
  }
  if (records_)
    records_->begin(peers_digest_, standing_.gives ? Roster::From::writer : Roster::From::anyone, output_);
  partner_.name = standing_.name;
  partner_.gives = standing_.gives;
  partner_.takes = standing_.takes;
  auto session = std::make_unique<NativeSession>(home_.node, partner_);
  native_ = session.get();
  session_ = std::move(session);
}

void Connection::on_invited(const Message& message) {
  if (!link_.fingerprint || link_.dialled) throw Error(EACCES, "joining needs TLS");
  if (link_.for_members_only || !home_.reception.admit) throw Error(EACCES, "this port takes no invitations");
  if (message.kind() == kind::preview) {
    Decoder::require(!is_previewing_, "a preview was asked for twice");
    output_ += home_.reception.preview(message.field(1));
    is_previewing_ = true;
    return;
  }
  append_message(output_,
                 {kind::welcome, home_.reception.admit(message.field(1), claimed_name_, *link_.fingerprint)});
  close({}, false);
}

void Connection::follow_roster() {
  if (home_.roster && std::exchange(roster_version_, home_.roster->version()) != home_.roster->version())
    reconsider();
}

void Connection::reconsider() {
  if (closed_ || claimed_name_.empty() || (!session_ && link_.fingerprint)) return;
  try {
    const Standing standing = authorise(home_.config, home_.roster_if_any(), claimed_name_, link_);
    standing_.paired = standing.paired;
    if (standing != standing_) close({});
  } catch (const Error& error) {
    // What has come from it and is not applied yet is dropped.
    native_ = nullptr;
    session_.reset();
    if (records_) send_proof();
    close(error.what());
  }
}

void Connection::advance() {
  follow_roster();
  guarded([&] {
    const Uptime now = home_.node.clock();
    if (!session_ && !claimed_name_.empty() && !link_.fingerprint && now - opened_at_ >= hello_wait) {
      session_ = std::make_unique<OriginalSession>(home_.node, claimed_name_);
    }
    if (!session_) {
      if (now - opened_at_ >= (is_previewing_ ? preview_timeout : greeting_timeout)) {
        throw Error(ETIMEDOUT, "the peer did not say who it is within 10 s");
      }
      return;
    }
    if (!session_->expects_to_hear()) heard_at_ = now;
    if (now - heard_at_ >= silence_timeout) throw Error(ETIMEDOUT, "the peer has stopped answering");
    if (native_ != nullptr && !native_->is_open() && !(home_.doubts_members && link_.fingerprint) &&
        (!records_ || records_->is_settled())) {
      native_->open();
    }
    session_->advance();
  });
}

std::string Connection::take_output() {
  follow_roster();
  guarded([&] {
    if (session_ && records_) records_->produce(output_);
    if (session_) session_->produce(output_, output_size);
  });
  bytes_sent += output_.size();
  return std::exchange(output_, {});
}

}  // namespace trlmdb::replication
