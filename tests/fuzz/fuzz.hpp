#pragma once

#include <cstdint>
#include <cstdlib>
#include <string_view>

#include "engine/base/error.hpp"

namespace trlmdb::fuzz {

// Each target defines this. It may refuse its input with an Error, and must not fail in any other way.
void consume(std::string_view input);

inline void require(bool holds) {
  if (!holds) std::abort();
}

}  // namespace trlmdb::fuzz

// NOLINTNEXTLINE(misc-definitions-in-headers, readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  try {
    trlmdb::fuzz::consume({reinterpret_cast<const char*>(data), size});
  } catch (const trlmdb::Error&) {
    return 0;
  }
  return 0;
}
