#pragma once

#include <string>
#include <string_view>

#include "replication/configuration/config.hpp"

namespace trlmdb::replication {

// What an inviter hands to a joiner: where to call, whom to expect, and the secret to show.
struct Token {
  static constexpr size_t secret_size = 16;

  std::string node;
  Address address;
  std::string fingerprint;
  std::string secret;
  Instant expires;
  bool read_only = false;  // For the joiner to see. The inviter goes by its own note.

  std::string encode() const;
  static Token decode(std::string_view text);  // Throws EINVAL. White space is ignored.

  bool operator==(const Token&) const = default;
};

}  // namespace trlmdb::replication
