#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "replication/members/token.hpp"
#include "replication/roster/roster.hpp"

// Pairing: the inviter hands over a token out of band. The joiner calls, checks the inviter's key
// against the token, and shows the token's secret. Each then writes a `trust` line for the other, and signs
// its half of the pairing.
namespace trlmdb::replication {

struct NodeFiles {
  Store& store;
  std::string config;
};

struct InvitationTerms {
  Address address;
  std::string node;  // Used only if this node has no name. If it is empty too, one is made up.
  std::chrono::milliseconds lifetime;
  bool read_only = false;
};

// Names the node and opens the address's port, as far as the configuration does not do so yet.
Token invite(const NodeFiles& files, const InvitationTerms& terms);

// The inviter's side of a call. Throws EACCES unless the secret is of an open token, and the node can be a
// member. Returns whether it is a read-only one.
bool admit(const NodeFiles& files, Roster* roster, std::string_view secret, const std::string& node,
           const Fingerprint& key);

// Throws if join() would, as far as that can be seen from here. It changes nothing.
void check_may_join(const Config& config, const Roster* roster, const Token& token);
void join(const NodeFiles& files, const Token& token, std::string_view node);

// Both throw ENOENT for an unknown name. Expelling returns the members that were paired with the node.
void remove_peer(const NodeFiles& files, const std::string& name);
std::vector<std::string> expel_member(const NodeFiles& files, const std::string& name);

// Nothing if the node has no key. It does not write to the store.
std::optional<Roster> find_roster(Store& store, const Config& config);

}  // namespace trlmdb::replication
