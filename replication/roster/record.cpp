#include "replication/roster/record.hpp"

#include <sodium.h>

#include <tuple>

#include "engine/base/text.hpp"

namespace trlmdb::replication {
namespace {

using namespace std::string_view_literals;

// What DER puts before an Ed25519 public key.
constexpr std::string_view der_prefix = "\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00"sv;
// TLS signs with the same key, and never anything that begins so.
constexpr std::string_view signing_context = "trlmdb cluster record\0"sv;
constexpr size_t max_record_size = size_t{40} << 10;
constexpr uint8_t record_id_domain = 0xfe;

const unsigned char* unsigned_bytes(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

Fingerprint fingerprint_of_key(std::string_view public_key) {
  const std::string der = std::string(der_prefix).append(public_key);
  std::array<char, fingerprint_size> hash{};
  crypto_hash_sha256(reinterpret_cast<unsigned char*>(hash.data()), unsigned_bytes(der), der.size());
  return to_hex(view(hash));
}

}  // namespace

SigningKey::SigningKey(std::string_view ed25519_seed) {
  if (ed25519_seed.size() != seed_size || sodium_init() < 0) throw Error(EINVAL, "cannot make a signing key");
  std::array<unsigned char, crypto_sign_PUBLICKEYBYTES> unused{};
  crypto_sign_seed_keypair(unused.data(), secret_.data(), unsigned_bytes(ed25519_seed));
  fingerprint_ = fingerprint_of_key(public_key());
}

std::string_view SigningKey::public_key() const {
  return {reinterpret_cast<const char*>(&secret_[seed_size]), crypto_sign_PUBLICKEYBYTES};
}

std::string SigningKey::sign(std::string_view message) const {
  std::string signature(crypto_sign_BYTES, '\0');
  crypto_sign_detached(reinterpret_cast<unsigned char*>(signature.data()), nullptr, unsigned_bytes(message),
                       message.size(), secret_.data());
  return signature;
}

void Record::sign(const SigningKey& key) {
  Encoder out;
  out.raw(key.public_key()).byte(static_cast<uint8_t>(kind)).raw(from_hex(subject).value()).u64(time.ticks);
  out.string(name).varint(addresses.size());
  for (const Address& address : addresses) out.string(address.text());
  if (kind == Kind::profile) out.byte(introductions ? 1 : 0);
  if (kind == Kind::pairing) out.byte(static_cast<uint8_t>(tie)).u64(last_removal.ticks);
  if (kind == Kind::expulsion) out.varint(kept.size());
  for (const Fingerprint& other : kept) out.raw(from_hex(other).value());
  *this = decode(key.sign(std::string(signing_context).append(out.bytes())).append(out.bytes()));
}

// A later release may add kinds, and fields at the end. They are kept and passed on.
Record Record::decode(std::string_view bytes) {
  Decoder::require(bytes.size() <= max_record_size, "a cluster record is too large");
  Decoder in(bytes);
  in.raw(crypto_sign_BYTES);
  Record record;
  record.signer = fingerprint_of_key(in.raw(crypto_sign_PUBLICKEYBYTES));
  record.kind = static_cast<Kind>(in.byte());
  record.subject = to_hex(in.raw(fingerprint_size));
  record.time = {in.u64()};
  record.name = in.string();
  try {
    check_node_name(record.name);
    for (uint64_t count = in.varint(max_addresses); count > 0; count--) {
      record.addresses.push_back(Address::parse(in.string()));
    }
  } catch (const Error& error) {
    throw Error(EBADMSG, std::string("malformed cluster record: ") + error.what());
  }
  if (record.kind == Kind::profile) record.introductions = in.varint(1) == 1;
  if (record.kind == Kind::pairing) {
    record.tie = static_cast<Tie>(in.varint(static_cast<uint8_t>(Tie::removed)));
    record.last_removal = {in.u64()};
  }
  for (uint64_t count = record.kind == Kind::expulsion ? in.varint(max_members) : 0; count > 0; count--) {
    record.kept.push_back(to_hex(in.raw(fingerprint_size)));
  }
  Decoder::require(record.kind != Kind::profile || record.subject == record.signer, "a profile is another's");
  record.bytes = bytes;
  record.id = Decoder(view(digest(record_id_domain, bytes))).u64();
  return record;
}

bool Record::is_authentic() const {
  const std::string_view body = std::string_view(bytes).substr(crypto_sign_BYTES);
  const std::string message = std::string(signing_context).append(body);
  return crypto_sign_verify_detached(unsigned_bytes(bytes), unsigned_bytes(message), message.size(),
                                     unsigned_bytes(body)) == 0;
}

std::string Record::slot(Kind kind, const Fingerprint& signer, const Fingerprint& subject) {
  return static_cast<char>(kind) + signer + subject;
}

bool Record::replaces(const Record& other) const {
  const auto rank = [](const Record& record) {
    return std::tuple(record.last_removal, record.tie != Tie::removed, record.time, record.id);
  };
  return rank(*this) > rank(other);
}

}  // namespace trlmdb::replication
