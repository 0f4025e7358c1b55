#include "engine/base/hash.hpp"

#include <sodium.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "engine/base/codec.hpp"

namespace trlmdb {
namespace {

constexpr size_t checksum_size = 4;

const unsigned char* unsigned_bytes(const char* bytes) {
  return reinterpret_cast<const unsigned char*>(bytes);
}
unsigned char* unsigned_bytes(char* bytes) {
  return reinterpret_cast<unsigned char*>(bytes);
}

// Also selects the BLAKE2b code for this processor.
void start_sodium() {
  static const int result = sodium_init();
  if (result < 0) throw Error(EIO, "libsodium could not start");
}

}  // namespace

uint64_t checksum(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.empty() ? "" : bytes.data(), bytes.size(), seed);
}

std::string with_checksum(std::string record) {
  record += view(big_endian(static_cast<uint32_t>(checksum(record))));
  return record;
}

std::string_view verified(std::string_view record) {
  Decoder::require(record.size() >= checksum_size, "it ends early");
  const std::string_view body = record.substr(0, record.size() - checksum_size);
  const uint32_t expected = Decoder(record.substr(body.size())).u32();
  Decoder::require(static_cast<uint32_t>(checksum(body)) == expected, "its checksum does not match");
  return body;
}

Digest digest(uint8_t domain, std::string_view bytes) {
  start_sodium();
  Digest result{};
  crypto_generichash_state state;
  crypto_generichash_init(&state, nullptr, 0, result.size());
  crypto_generichash_update(&state, &domain, 1);
  crypto_generichash_update(&state, unsigned_bytes(bytes.data()), bytes.size());
  crypto_generichash_final(&state, unsigned_bytes(result.data()), result.size());
  return result;
}

ShortHash short_hash(const HashKey& key, std::string_view bytes) {
  ShortHash result{};
  crypto_shorthash_siphashx24(unsigned_bytes(result.data()), unsigned_bytes(bytes.data()), bytes.size(),
                              unsigned_bytes(key.data()));
  return result;
}

std::string random_bytes(size_t count) {
  start_sodium();
  std::string bytes(count, '\0');
  randombytes_buf(bytes.data(), count);
  return bytes;
}

uint64_t random_number() {
  return Decoder(random_bytes(sizeof(uint64_t))).u64();
}

}  // namespace trlmdb
