#pragma once

#include <span>
#include <vector>

#include "engine/base/hash.hpp"

// BLAKE2b of several inputs at once, one in each lane of the processor's vectors.
namespace trlmdb {

enum class HashPath { portable, avx2, avx512 };
bool can_run(HashPath path);
HashPath best_hash_path();

// What digest() gives for each, on any path that can run.
std::vector<Digest> digests(uint8_t domain, std::span<const std::string_view> inputs,
                            HashPath path = best_hash_path());

}  // namespace trlmdb
