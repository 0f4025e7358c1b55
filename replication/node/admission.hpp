#pragma once

#include <optional>
#include <string>

#include "replication/roster/roster.hpp"

// Who is let in.
namespace trlmdb::replication {

// What the transport knows about the other end.
struct Link {
  std::optional<std::string> dialled{};      // The node that this side called.
  std::optional<Fingerprint> fingerprint{};  // Of the key that it proved, if there is TLS.
  bool loopback = true;
  bool for_members_only = false;  // It came in at `member_address`.
  std::string address{};
};

// What an admitted peer is to this node.
struct Standing {
  std::string name;
  bool paired = true;
  bool gives = true;  // It may write.
  bool takes = true;  // This node may.

  bool operator==(const Standing&) const = default;
};

// Throws EACCES, with the reason, unless the peer may connect over `link`. The records come before the
// configuration, which may be older. A node without a key has no roster.
Standing authorise(const Config& config, const Roster* roster, const std::string& claimed_name,
                   const Link& link);

// Whether this node has removed the key's owner, or anyone has expelled it.
bool is_dismissed(const Roster& roster, const Fingerprint& peer);

}  // namespace trlmdb::replication
