#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "engine/base/error.hpp"

// The building blocks of every stored and sent record. See docs/store-format.md.
namespace trlmdb {

template <size_t Size>
std::string_view view(const std::array<char, Size>& bytes) {
  return {bytes.data(), Size};
}

template <class Integer>
std::array<char, sizeof(Integer)> big_endian(Integer number) {
  std::array<char, sizeof(Integer)> bytes{};
#pragma GCC unroll 8
  for (size_t i = 0; i < bytes.size(); i++) {
    bytes[i] = static_cast<char>(number >> (8 * (bytes.size() - 1 - i)));
  }
  return bytes;
}

class Encoder {
 public:
  Encoder() = default;
  explicit Encoder(size_t expected_size) { out_.reserve(expected_size); }

  Encoder& byte(uint8_t value) {
    out_ += static_cast<char>(value);
    return *this;
  }
  Encoder& raw(std::string_view bytes) {
    out_ += bytes;
    return *this;
  }
  Encoder& u32(uint32_t value) { return raw(view(big_endian(value))); }
  Encoder& u64(uint64_t value) { return raw(view(big_endian(value))); }
  Encoder& varint(uint64_t value) {
    if (value < 0x80) return byte(static_cast<uint8_t>(value));
    std::array<char, 10> bytes{};
    size_t size = 0;
    for (; value >= 0x80; value >>= 7) bytes[size++] = static_cast<char>(value | 0x80);
    bytes[size++] = static_cast<char>(value);
    return raw({bytes.data(), size});
  }
  Encoder& string(std::string_view bytes) { return varint(bytes.size()).raw(bytes); }

  std::string_view bytes() const { return out_; }
  std::string take() { return std::move(out_); }

 private:
  std::string out_;
};

// Borrows its input. Every method throws EBADMSG rather than read past the end.
class Decoder {
 public:
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  std::string_view raw(size_t size) {
    require(size <= rest_.size(), "it ends early");
    const std::string_view taken(rest_.data(), size);
    rest_.remove_prefix(size);
    return taken;
  }
  template <size_t Size>
  std::array<char, Size> array() {
    std::array<char, Size> bytes{};
    std::memcpy(bytes.data(), raw(Size).data(), Size);
    return bytes;
  }
  uint8_t byte() { return static_cast<uint8_t>(raw(1)[0]); }
  uint32_t u32() { return fixed<uint32_t>(); }
  uint64_t u64() { return fixed<uint64_t>(); }
  uint64_t varint(uint64_t limit = UINT64_MAX) {
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
      require(shift < 64, "a number is too long");
      const uint8_t next = byte();
      value |= uint64_t{next & 0x7fU} << shift;
      if (next < 0x80) break;
    }
    require(value <= limit, "a number is out of range");
    return value;
  }
  uint32_t varint32() { return static_cast<uint32_t>(varint(UINT32_MAX)); }
  std::string_view string(uint64_t limit = UINT64_MAX) { return raw(varint(limit)); }

  std::string_view rest() const { return rest_; }
  bool done() const { return rest_.empty(); }

  static void require(bool holds, const char* otherwise) {
    if (!holds) [[unlikely]] {
      refuse(otherwise);
    }
  }

 private:
  [[noreturn, gnu::cold, gnu::noinline]] static void refuse(const char* reason) {
    throw Error(EBADMSG, std::string("malformed record: ") + reason);
  }

  template <class Integer>
  Integer fixed() {
    const std::string_view bytes = raw(sizeof(Integer));
    Integer value = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < sizeof(Integer); i++) value = value << 8 | static_cast<uint8_t>(bytes[i]);
    return value;
  }

  std::string_view rest_;
};

}  // namespace trlmdb
