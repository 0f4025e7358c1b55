#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace trlmdb {

// XXH3: finds damage. It is no defence against a chosen collision.
uint64_t checksum(std::string_view bytes, uint64_t seed = 0);

// Appends a 4-byte checksum; verified() strips it again, and throws EBADMSG if it does not match.
std::string with_checksum(std::string record);
std::string_view verified(std::string_view record);

// BLAKE2b-256 of one domain byte and the bytes: the identity of a block.
using Digest = std::array<char, 32>;
Digest digest(uint8_t domain, std::string_view bytes);

// SipHash-128 under a store's secret: stands for a path or a long key in an index.
using ShortHash = std::array<char, 16>;
using HashKey = std::array<char, 16>;
ShortHash short_hash(const HashKey& key, std::string_view bytes);

std::string random_bytes(size_t count);
uint64_t random_number();

}  // namespace trlmdb
