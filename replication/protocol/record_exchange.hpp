#pragma once

#include "replication/protocol/wire.hpp"
#include "replication/roster/roster.hpp"

namespace trlmdb::replication {

// Brings the cluster records of two members level when they connect, and keeps them so.
class RecordExchange {
 public:
  // Make it when `hello` gives the roster's digest.
  explicit RecordExchange(Roster& roster)
      : roster_(roster), digest_(roster.digest()), sent_(roster.published().size()) {}

  uint64_t digest() const { return digest_; }

  // Once the peer is known for a member.
  void begin(uint64_t peers_digest, Roster::From from, std::string& out);
  bool on_message(const Message& message, std::string& out);  // False if it is of another kind.
  void produce(std::string& out);

  // Whether this node has all that the peer had, so that it knows of every removal that the peer did.
  bool is_settled() const { return is_settled_; }

 private:
  void send_from(size_t index, const std::set<uint64_t>& except, std::string& out);

  Roster& roster_;
  const uint64_t digest_;
  size_t sent_;
  Roster::From from_ = Roster::From::anyone;
  bool is_peer_level_ = false;
  bool is_settled_ = false;
};

}  // namespace trlmdb::replication
