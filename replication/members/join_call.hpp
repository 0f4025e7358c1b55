#pragma once

#include "replication/members/identity.hpp"
#include "replication/members/preview.hpp"
#include "replication/members/token.hpp"

// The joiner's calls to the inviter. The secret is sent only to the key in the token.
namespace trlmdb::replication {

struct Welcome {
  std::string records;  // The inviter's half of the pairing. Empty from release 1.
  bool over_loopback;
};

// Returns once the inviter trusts this node.
Welcome ask_to_join(const Identity& identity, const Token& token, const std::string& own_name);

// Leaves the token open. Nothing if the inviter runs release 1, which cannot say.
std::optional<Preview> ask_for_preview(const Token& token, PreviewReader reader);

}  // namespace trlmdb::replication
