#pragma once

#include "replication/members/identity.hpp"
#include "replication/members/token.hpp"

namespace trlmdb::replication {

// Returns once the inviter trusts this node. The secret is sent only to the key in the token.
void call_inviter(const Identity& identity, const Token& token, const std::string& own_name);

}  // namespace trlmdb::replication
