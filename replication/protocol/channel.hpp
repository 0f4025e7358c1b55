#pragma once

#include <deque>
#include <functional>

#include "replication/protocol/session.hpp"

namespace trlmdb::replication {

// Protocol 2's lane for bulk messages: offers, answers and blocks. It compresses them, cuts them into
// parts, and keeps only as many bytes under way as the link carries in a fraction of a second. So requests
// and heartbeats, which go around it, never queue behind a transfer. A message that was cut off resumes
// on the next connection.
class Channel {
 public:
  // Its own small messages go to `replies`.
  Channel(NodeContext& node, Leftovers& leftovers, std::string& replies);

  // Appends one message and returns true, if there is one to send.
  using Source = std::function<bool(std::string& out)>;
  void produce(std::string& out, size_t limit, const Source& source);

  // False if the message is not the channel's. What has come whole goes to `deliver`.
  bool on_message(const Message& message, size_t limit, const std::function<void(const Message&)>& deliver);

  void finish();

  uint64_t window() const { return window_; }

 private:
  // The start of a message, which the peer has from an earlier connection.
  struct Beginning {
    uint64_t size;
    uint64_t head_checksum;
    uint64_t checksum;
  };

  struct Sent {
    uint64_t total;
    Uptime at;
  };

  bool load(std::string& out, const Source& source);
  void on_receipt(uint64_t total);
  void on_part(std::string_view bytes, size_t limit, const std::function<void(const Message&)>& deliver);

  NodeContext& node_;
  Leftovers& leftovers_;
  std::string& replies_;

  std::string outgoing_;
  size_t outgoing_done_ = 0;
  std::vector<Beginning> peers_beginnings_;
  uint64_t sent_ = 0;
  uint64_t confirmed_ = 0;
  std::deque<Sent> unconfirmed_;
  uint64_t window_;
  Uptime shortest_delay_ = Uptime::max();

  MessageReader reader_;
  std::deque<std::string> own_beginnings_;
  uint64_t received_ = 0;
  uint64_t reported_ = 0;
};

}  // namespace trlmdb::replication
