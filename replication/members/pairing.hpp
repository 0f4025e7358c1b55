#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "replication/members/token.hpp"

// Pairing: the inviter hands over a token out of band. The joiner calls, checks the inviter's key
// against the token, and shows the token's secret. Each then writes a `trust` line for the other.
namespace trlmdb::replication {

struct NodeFiles {
  StoreLocation store;
  std::string config;
};

// Names the node and opens its port, as far as the configuration does not do so yet.
// `node` is used only if it has no name; if that is empty too, one is made up.
Token invite(const NodeFiles& files, const Address& address, std::string_view node,
             std::chrono::milliseconds lifetime);

void withdraw(const NodeFiles& files, const Token& token);

// The inviter's side of a call. Throws EACCES unless the secret is of an unused, unexpired token.
void admit(const NodeFiles& files, std::string_view secret, const std::string& node,
           const std::string& fingerprint);

void join(const NodeFiles& files, const Token& token, std::string_view node);

}  // namespace trlmdb::replication
