#pragma once

#include <optional>
#include <string>
#include <vector>

#include "replication/members/token.hpp"

// The inviter's notes of its open tokens. Each is a file in the store, named by a hash of the secret.
namespace trlmdb::replication {

struct Invitation {
  std::string id;  // The start of that hash.
  Instant expires;
  bool read_only = false;
  std::string address{};  // Empty in a note from release 1.
};

namespace invitations {

std::string id_of(const Token& token);
void add(const StoreLocation& store, const Token& token);
std::vector<Invitation> list(const StoreLocation& store);  // The one that expires first comes first.

// Throws EACCES unless the secret is of an open token.
Invitation find(const StoreLocation& store, std::string_view secret);

// Durable. False if it is not open.
bool revoke(const StoreLocation& store, std::string_view id);

}  // namespace invitations
}  // namespace trlmdb::replication
