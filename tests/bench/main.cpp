#include <fmt/core.h>

#include <iostream>
#include <map>

#include "engine/base/codec.hpp"
#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"
#include "tests/bench/bench.hpp"

namespace trlmdb::bench {

void require(bool holds, std::string_view what) {
  if (!holds) throw_errno("failed:", what);
}

uint64_t number(const std::string& word) {
  return parse_number(word).value();
}

void emit(std::string_view metric, double value) {
  std::cout << metric << ' ' << value << std::endl;
}

std::string pattern(uint64_t seed, size_t size) {
  std::string bytes(size, '\0');
  uint64_t state = checksum("pattern", seed) | 1;
  for (size_t at = 0; at + sizeof state <= size; at += sizeof state) {
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    std::memcpy(&bytes[at], &state, sizeof state);
  }
  return bytes;
}

std::string key_in_shape(std::string_view shape, uint64_t index) {
  if (shape == "versions") return "key";
  if (shape != "deep") return fmt::format("key-{}", index);
  std::string key;
  for (const char digit : fmt::format("{:07}", index)) (key += digit) += '/';
  key.pop_back();
  return key;
}

}  // namespace trlmdb::bench

int main(int argc, char** argv) try {
  using namespace trlmdb::bench;
  const std::map<std::string, void (*)(const Words&)> commands{{"local", local},
                                                               {"lag", lag},
                                                               {"together", together},
                                                               {"burst", burst},
                                                               {"transfer", transfer},
                                                               {"probe", probe},
                                                               {"list", list},
                                                               {"fill", fill},
                                                               {"verify", verify},
                                                               {"engine", engine},
                                                               {"delay", delay},
                                                               {"report", report},
                                                               {"worst_wait", worst_wait},
                                                               {"scatter", scatter},
                                                               {"history", history},
                                                               {"slowest_read", slowest_read}};
  const Words words(argv + 1, argv + argc);
  commands.at(words.at(0))({words.begin() + 1, words.end()});
  return 0;
} catch (const std::exception& error) {
  std::cerr << "trlmdb_bench: " << error.what() << '\n';
  return 1;
}
