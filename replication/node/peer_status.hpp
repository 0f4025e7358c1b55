#pragma once

#include <string>
#include <vector>

#include "replication/node/admission.hpp"

// What `trlmdb status` says of the cluster.
namespace trlmdb::replication {

struct PeerStatus {
  std::string name;
  std::optional<uint64_t> copy{};  // Where several copies of its store are connected, each has an entry.
  bool paired = true;
  bool read_only = false;
  bool connected = false;
  bool is_compared = true;  // False until a new connection has shown what it holds.
  bool differs = false;     // Its live tree does, though nothing is left to send.
  bool original = false;    // It speaks the original's protocol.
  bool bucket = false;
  uint64_t behind = 0;    // Operations that it is not known to hold,
  uint64_t incoming = 0;  // and those that it holds and this node is not known to.
  uint64_t unsent = 0;    // Versions that the original cannot hold.
  std::optional<Instant> last_seen{};
  std::optional<int64_t> clock_skew_ms{};
  std::string last_error{};
  std::string address{};
  Fingerprint fingerprint{};  // Empty for a peer known by name alone.
  uint64_t bytes_sent = 0;
  uint64_t bytes_received = 0;
};

struct ClusterStatus {
  std::vector<PeerStatus> peers{};  // With the members that are not paired.
  Fingerprint fingerprint{};
  bool read_only = false;
  std::vector<Address> addresses{};  // As the members know them.
  std::vector<std::string> problems{};
};

// What can be said from the store and the configuration alone.
ClusterStatus stored_status(const Transaction& txn, const Config& config, const Roster* roster);

// Of the peers that the configuration or the records pair this node with.
std::set<std::string> paired_names(const Config& config, const Roster* roster);

inline uint64_t distance(Position from, Position to) {
  return to.number - std::min(from, to).number;
}

}  // namespace trlmdb::replication
