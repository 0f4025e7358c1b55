#pragma once

#include <array>
#include <string>
#include <vector>

#include "replication/configuration/config.hpp"

// What nodes tell each other about who belongs to the cluster: signed statements, of which each node keeps
// the latest for every signer, kind and subject.
namespace trlmdb::replication {

inline constexpr size_t max_members = 1000;
inline constexpr size_t max_addresses = 16;

using Fingerprint = std::string;  // The SHA-256 of a public key, in hex. It is what a member is.

class SigningKey {
 public:
  static constexpr size_t seed_size = 32;

  explicit SigningKey(std::string_view ed25519_seed);

  const Fingerprint& fingerprint() const { return fingerprint_; }
  std::string_view public_key() const;
  std::string sign(std::string_view message) const;

 private:
  std::array<unsigned char, 64> secret_{};
  Fingerprint fingerprint_;
};

// What one node says that another is to it.
enum class Tie : uint8_t { writer, reader, removed };

struct Record {
  enum class Kind : char {
    profile = 'n',    // Where the signer can be reached. It is its own subject.
    pairing = 'p',    // The signer's half of a pairing, or its removal.
    expulsion = 'x',  // The subject is no member, for good.
  };

  Kind kind = Kind::profile;
  Fingerprint subject{};
  Instant time{};
  std::string name{};  // The subject's.
  std::vector<Address> addresses{};
  bool introductions = true;  // Whether it connects to members that it is not paired with.
  Tie tie = Tie::writer;
  Instant last_removal{};           // The time of this removal, or of the latest that the signer knew of.
  std::vector<Fingerprint> kept{};  // Those paired with an expelled node, which stay connected through it.

  // Set by sign() and decode().
  Fingerprint signer{};
  std::string bytes{};
  uint64_t id = 0;

  void sign(const SigningKey& key);
  static Record decode(std::string_view bytes);  // Validates all but the signature, which costs more.
  bool is_authentic() const;

  static std::string slot(Kind kind, const Fingerprint& signer, const Fingerprint& subject);
  std::string slot() const { return slot(kind, signer, subject); }
  // Of two in one slot. A pairing beats only those removals that its signer knew of.
  bool replaces(const Record& other) const;
};

}  // namespace trlmdb::replication
