#include "replication/bucket/objects/key.hpp"

#include <sodium.h>

#include "engine/base/codec.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"

namespace trlmdb::replication::bucket {
namespace {

constexpr size_t nonce_size = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES;
static_assert(RecoveryKey::sealing_overhead == nonce_size + crypto_aead_xchacha20poly1305_ietf_ABYTES);

const unsigned char* raw_bytes(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

std::string binding(std::string_view name, uint64_t offset) {
  return Encoder().u64(offset).raw(name).take();
}

}  // namespace

RecoveryKey::RecoveryKey(std::string_view secret) : secret_(secret) {
  if (sodium_init() < 0) throw Error(EIO, "libsodium cannot start");
  crypto_kdf_derive_from_key(for_sealing_.data(), for_sealing_.size(), 1, "trlmdb-1", raw_bytes(secret));
  crypto_kdf_derive_from_key(for_names_.data(), for_names_.size(), 2, "trlmdb-1", raw_bytes(secret));
}

RecoveryKey RecoveryKey::generate() {
  return RecoveryKey(random_bytes(sizeof(Secret)));
}

RecoveryKey RecoveryKey::parse(std::string_view text) {
  std::string letters = lower_case(text);
  std::erase_if(letters, [](char letter) { return letter <= ' '; });
  if (!letters.starts_with(text_prefix))
    throw Error(EINVAL, "that is not a recovery key, which begins with " + std::string(text_prefix));
  const std::string bytes = from_hex(std::string_view(letters).substr(text_prefix.size())).value_or("");
  std::string_view secret;
  if (!is_sound([&] { secret = verified(bytes); }) || secret.size() != sizeof(Secret))
    throw Error(EINVAL, "the recovery key is mistyped or cut off");
  return RecoveryKey(secret);
}

std::string RecoveryKey::text() const {
  return std::string(text_prefix) + to_hex(with_checksum(secret_));
}

std::string RecoveryKey::alias(std::string_view what) const {
  std::array<char, crypto_generichash_BYTES_MIN> hash{};
  crypto_generichash(reinterpret_cast<unsigned char*>(hash.data()), hash.size(), raw_bytes(what), what.size(),
                     for_names_.data(), for_names_.size());
  return to_hex(view(hash));
}

void RecoveryKey::seal(std::string& object, std::string_view name, std::string_view plain) const {
  const size_t offset = object.size();
  const std::string bound_to = binding(name, offset);
  object.resize(offset + plain.size() + sealing_overhead);
  auto* const nonce = reinterpret_cast<unsigned char*>(&object[offset]);
  randombytes_buf(nonce, nonce_size);
  crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + nonce_size, nullptr, raw_bytes(plain), plain.size(),
                                             raw_bytes(bound_to), bound_to.size(), nullptr, nonce,
                                             for_sealing_.data());
}

std::optional<std::string> RecoveryKey::open(std::string_view sealed, std::string_view name,
                                             uint64_t offset) const {
  if (sealed.size() < sealing_overhead) return std::nullopt;
  const std::string bound_to = binding(name, offset);
  std::string plain(sealed.size() - sealing_overhead, '\0');
  const int result = crypto_aead_xchacha20poly1305_ietf_decrypt(
      reinterpret_cast<unsigned char*>(plain.data()), nullptr, nullptr, raw_bytes(sealed) + nonce_size,
      sealed.size() - nonce_size, raw_bytes(bound_to), bound_to.size(), raw_bytes(sealed),
      for_sealing_.data());
  return result == 0 ? std::optional(std::move(plain)) : std::nullopt;
}

}  // namespace trlmdb::replication::bucket
