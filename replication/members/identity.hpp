#pragma once

#include <memory>
#include <optional>
#include <string>

#include "engine/storage/environment.hpp"
#include "replication/roster/record.hpp"

struct evp_pkey_st;
struct ssl_ctx_st;
struct ssl_st;

namespace trlmdb::replication {

// A node's Ed25519 key, in the store's node.key. There are no authorities and no names: a peer is
// known by the SHA-256 of its public key, and the certificate only carries that key.
class Identity {
 public:
  // Makes the key, with mode 0600, if there is none.
  explicit Identity(const StoreLocation& store);
  Identity();  // One that is kept nowhere.

  std::string fingerprint() const;
  // Nothing for a key of another kind. Such a node keeps to its `trust` lines, as in protocol 1.
  std::optional<SigningKey> signing_key() const;

  // TLS 1.3 only. Each side must show a key; whose it is, the caller checks after the handshake.
  void configure(ssl_ctx_st* context) const;

 private:
  std::shared_ptr<evp_pkey_st> key_;
};

// Makes no key.
std::optional<SigningKey> find_signing_key(const StoreLocation& store);

// Throws if the peer showed no key.
std::string peer_fingerprint(ssl_st* connection);

}  // namespace trlmdb::replication
