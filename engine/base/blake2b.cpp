// RFC 7693, without a key. The same code is compiled for each width, through the compiler's vector types.
#include "engine/base/blake2b.hpp"

#include <endian.h>

#include <algorithm>
#include <cstring>
#include <numeric>

namespace trlmdb {
namespace {

constexpr size_t hashed_block_size = 128;
constexpr uint64_t hash_parameters = 0x0101'0000 | sizeof(Digest);

constexpr std::array<uint64_t, 8> initial_state{0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b,
                                                0xa54ff53a5f1d36f1, 0x510e527fade682d1, 0x9b05688c2b3e6c1f,
                                                0x1f83d9abfb41bd6b, 0x5be0cd19137e2179};

// The order in which each round takes the sixteen words of a block, as hex digits.
constexpr std::array<uint64_t, 10> word_orders{
    0x0123456789abcdef, 0xea489fd61c02b753, 0xb8c052fdae367194, 0x7931dcbe265a40f8, 0x905724afe1bc683d,
    0x2c6a0b834d75fe19, 0xc51fed4a0763928b, 0xdb7ec13950f4862a, 0x6fe9b308c2d714a5, 0xa2847615fb9e3cd0};

using OneWord = uint64_t __attribute__((vector_size(8)));
using FourWords = uint64_t __attribute__((vector_size(32)));
using EightWords = uint64_t __attribute__((vector_size(64)));

// Vectors go by reference, and all is inlined, so that it takes the instructions of the function that calls
// it.
template <class Words>
struct Hasher {
  static constexpr size_t lane_count = sizeof(Words) / sizeof(uint64_t);

  struct Lane {
    size_t input = SIZE_MAX;  // That, if it is idle.
    size_t done = 0;          // The domain byte counts.
    std::array<char, hashed_block_size> padded{};
  };

  [[gnu::always_inline]] static void add_and_rotate(Words& sum, const Words& term, Words& rotated, int bits) {
    sum += term;
    rotated ^= sum;
    rotated = rotated >> bits | rotated << (64 - bits);
  }

  [[gnu::always_inline]] void compress() {
    std::array<Words, 16> work;
    for (size_t index = 0; index < 8; index++) {
      work[index] = state[index];
      work[index + 8] = Words{} + initial_state[index];
    }
    work[12] ^= counters;
    work[14] ^= last_marks;
#pragma GCC unroll 96
    for (size_t step = 0; step < 96; step++) {
      // Four columns, then four diagonals.
      const size_t column = step % 4;
      const size_t slant = step / 4 % 2;
      Words& a = work[column];
      Words& b = work[4 + (column + slant) % 4];
      Words& c = work[8 + (column + 2 * slant) % 4];
      Words& d = work[12 + (column + 3 * slant) % 4];
      const uint64_t two_words = word_orders[step / 8 % 10] >> (56 - 8 * (step % 8));
      a += block[two_words >> 4 & 15];
      add_and_rotate(a, b, d, 32);
      add_and_rotate(c, d, b, 24);
      a += block[two_words & 15];
      add_and_rotate(a, b, d, 16);
      add_and_rotate(c, d, b, 63);
    }
    for (size_t index = 0; index < 8; index++) state[index] ^= work[index] ^ work[index + 8];
  }

  [[gnu::always_inline]] void load(size_t number, uint8_t domain, std::string_view input) {
    Lane& lane = lanes[number];
    const size_t count = std::min(hashed_block_size, input.size() + 1 - lane.done);
    const char* bytes = lane.padded.data();
    if (lane.done == 0) {
      for (size_t index = 0; index < 8; index++)
        state[index][number] = initial_state[index] ^ (index == 0 ? hash_parameters : 0);
      lane.padded = {static_cast<char>(domain)};
      input.copy(&lane.padded[1], count - 1);
    } else if (count < hashed_block_size) {
      lane.padded = {};
      input.copy(lane.padded.data(), count, lane.done - 1);
    } else {
      bytes = &input[lane.done - 1];
    }
#pragma GCC unroll 16
    for (size_t index = 0; index < 16; index++) {
      uint64_t word = 0;
      std::memcpy(&word, bytes + index * sizeof word, sizeof word);
      word = le64toh(word);
      std::memcpy(reinterpret_cast<char*>(&block[index]) + number * sizeof word, &word, sizeof word);
    }
    counters[number] = lane.done += count;
    last_marks[number] = lane.done > input.size() ? UINT64_MAX : 0;
  }

  // A lane takes the next input as soon as it is free. The longest go first, so that all end together.
  [[gnu::always_inline]] void run(uint8_t domain, std::span<const std::string_view> inputs,
                                  std::span<Digest> results) {
    std::vector<size_t> waiting(inputs.size());
    std::iota(waiting.begin(), waiting.end(), 0);
    std::ranges::sort(waiting, {}, [&](size_t index) { return inputs[index].size(); });
    for (size_t left = inputs.size(); left > 0;) {
      for (size_t number = 0; number < lane_count; number++) {
        Lane& lane = lanes[number];
        if (lane.input == SIZE_MAX && !waiting.empty()) {
          lane.input = waiting.back();
          waiting.pop_back();
        }
        if (lane.input != SIZE_MAX) load(number, domain, inputs[lane.input]);
      }
      compress();
      for (size_t number = 0; number < lane_count; number++) {
        Lane& lane = lanes[number];
        if (lane.input == SIZE_MAX || lane.done <= inputs[lane.input].size()) continue;
        for (size_t index = 0; index < sizeof(Digest); index++)
          results[lane.input][index] = static_cast<char>(state[index / 8][number] >> index % 8 * 8);
        lane = {};
        left--;
      }
    }
  }

  std::array<Words, 8> state{};
  std::array<Words, 16> block{};
  Words counters{};
  Words last_marks{};
  std::array<Lane, lane_count> lanes{};
};

#ifdef __x86_64__
[[gnu::target("avx2")]] void hash_with_avx2(uint8_t domain, std::span<const std::string_view> inputs,
                                            std::span<Digest> results) {
  Hasher<FourWords>().run(domain, inputs, results);
}

[[gnu::target("avx512f")]] void hash_with_avx512(uint8_t domain, std::span<const std::string_view> inputs,
                                                 std::span<Digest> results) {
  Hasher<EightWords>().run(domain, inputs, results);
}
#endif

}  // namespace

bool can_run(HashPath path) {
#ifdef __x86_64__
  if (path == HashPath::avx2) return static_cast<bool>(__builtin_cpu_supports("avx2"));
  if (path == HashPath::avx512) return static_cast<bool>(__builtin_cpu_supports("avx512f"));
#endif
  return path == HashPath::portable;
}

HashPath best_hash_path() {
  return can_run(HashPath::avx512) ? HashPath::avx512
         : can_run(HashPath::avx2) ? HashPath::avx2
                                   : HashPath::portable;
}

std::vector<Digest> digests(uint8_t domain, std::span<const std::string_view> inputs, HashPath path) {
  std::vector<Digest> results(inputs.size());
  switch (path) {
#ifdef __x86_64__
    case HashPath::avx2: hash_with_avx2(domain, inputs, results); break;
    case HashPath::avx512: hash_with_avx512(domain, inputs, results); break;
#endif
    default: Hasher<OneWord>().run(domain, inputs, results);
  }
  return results;
}

}  // namespace trlmdb
