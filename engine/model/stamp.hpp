#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/codec.hpp"

namespace trlmdb {

// A file's mtime or atime. Unlike a stamp's time it may lie before 1970 or after 2106.
struct FileTime {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  auto operator<=>(const FileTime&) const = default;
};

// A stamp's time: 2^-32 seconds since 1970.
struct Instant {
  uint64_t ticks = 0;

  static Instant now();
  static Instant from(FileTime time);  // Clamped to the range of a stamp.
  FileTime file_time() const;
  Instant next() const { return {ticks == UINT64_MAX ? ticks : ticks + 1}; }
  Instant plus_ms(int64_t milliseconds) const;  // Likewise.
  int64_t ms() const;

  auto operator<=>(const Instant&) const = default;
};

// Identifies one operation on every node. Of a key's stamps the greatest wins.
struct Stamp {
  static constexpr size_t size = 20;

  Instant time;
  uint32_t environment = 0;
  uint64_t counter = 0;  // Odd for a put.

  bool is_put() const { return counter % 2 == 1; }
  Stamp successor() const;

  std::array<char, size> bytes() const;
  static Stamp decode(Decoder& in) { return {Instant{in.u64()}, in.u32(), in.u64()}; }
  static Stamp decode(std::string_view bytes);

  // The version name: 20261220T050557.1234567890Z-1a2b3c4d-00000001. A delete's ends in ".deleted",
  // which parse() does not insist on.
  std::string name() const;
  static std::optional<Stamp> parse(std::string_view name);

  auto operator<=>(const Stamp&) const = default;
};

// The stamps of one environment, never the same twice. Thread-safe.
class StampSource {
 public:
  StampSource(uint32_t environment, std::function<Instant()> clock);

  // The stamps of one transaction. Borrows its source.
  class Series {
   public:
    // Uses the transaction's time unless that would not exceed `above`.
    Stamp next(bool is_put, const std::optional<Stamp>& above);
    Stamp just_above(const Stamp& floor, bool is_put) { return source_->just_above(floor, is_put); }
    Instant time() const { return time_; }

   private:
    friend StampSource;
    Series(StampSource& source, Instant time) : source_(&source), time_(time) {}

    StampSource* source_;
    Instant time_;
    uint64_t counter_ = 0;
  };

  Series begin();
  Stamp just_above(const Stamp& floor, bool is_put);
  Instant now() const { return clock_(); }

 private:
  const uint32_t environment_;
  const std::function<Instant()> clock_;
  std::mutex mutex_;
  Instant latest_;
  // Bumped stamps borrow their time, so they count on their own, above any transaction's counter.
  uint64_t bumped_counter_ = 0x8000'0000;
};

}  // namespace trlmdb
