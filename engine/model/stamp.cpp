#include "engine/model/stamp.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>

#include "engine/base/hash.hpp"
#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

constexpr uint64_t ns_per_second = 1'000'000'000;
constexpr std::string_view deleted_suffix = ".deleted";

// 10^10 / 2^32 in lowest terms. Ten digits are finer than a tick, so the name loses nothing.
constexpr uint64_t digits_per_unit = 9'765'625;
constexpr uint64_t ticks_per_unit = 4'194'304;

constexpr uint64_t divide_up(uint64_t dividend, uint64_t divisor) {
  return (dividend + divisor - 1) / divisor;
}

}  // namespace

Instant Instant::now() {
  timespec time{};
  ::clock_gettime(CLOCK_REALTIME, &time);
  return from({time.tv_sec, static_cast<uint32_t>(time.tv_nsec)});
}

Instant Instant::from(FileTime time) {
  if (time.seconds < 0) return {0};
  if (time.seconds > UINT32_MAX) return {UINT64_MAX};
  return {static_cast<uint64_t>(time.seconds) << 32 |
          divide_up(uint64_t{time.nanoseconds} << 32, ns_per_second)};
}

FileTime Instant::file_time() const {
  return {static_cast<int64_t>(ticks >> 32),
          static_cast<uint32_t>((ticks & UINT32_MAX) * ns_per_second >> 32)};
}

Instant Instant::plus_ms(int64_t milliseconds) const {
  const auto amount = static_cast<uint64_t>(milliseconds < 0 ? -milliseconds : milliseconds);
  const uint64_t step =
      from({static_cast<int64_t>(amount / 1000), static_cast<uint32_t>(amount % 1000 * 1'000'000)}).ticks;
  return {milliseconds < 0 ? ticks - std::min(ticks, step) : ticks + std::min(UINT64_MAX - ticks, step)};
}

int64_t Instant::ms() const {
  const FileTime time = file_time();
  return time.seconds * 1000 + time.nanoseconds / 1'000'000;
}

Stamp Stamp::successor() const {
  return {time, environment, counter == UINT64_MAX ? counter : counter + 1};
}

std::array<char, Stamp::size> Stamp::bytes() const {
  std::array<char, size> out{};
  std::memcpy(out.data(), big_endian(time.ticks).data(), 8);
  std::memcpy(&out[8], big_endian(environment).data(), 4);
  std::memcpy(&out[12], big_endian(counter).data(), 8);
  return out;
}

Stamp Stamp::decode(std::string_view bytes) {
  Decoder::require(bytes.size() == size, "a stamp is not 20 bytes");
  Decoder in(bytes);
  return decode(in);
}

std::string Stamp::name() const {
  const auto seconds = static_cast<time_t>(time.ticks >> 32);
  tm utc{};
  ::gmtime_r(&seconds, &utc);
  return fmt::format("{:04}{:02}{:02}T{:02}{:02}{:02}.{:010}Z-{:08x}-{:08x}{}", utc.tm_year + 1900,
                     utc.tm_mon + 1, utc.tm_mday, utc.tm_hour, utc.tm_min, utc.tm_sec,
                     (time.ticks & UINT32_MAX) * digits_per_unit / ticks_per_unit, environment, counter,
                     is_put() ? "" : deleted_suffix);
}

std::optional<Stamp> Stamp::parse(std::string_view name) {
  constexpr size_t counter_at = 37;
  const std::string_view bare =
      name.substr(0, name.size() - (name.ends_with(deleted_suffix) ? deleted_suffix.size() : 0));
  if (bare.size() <= counter_at) return std::nullopt;
  tm utc{};
  const bool dated = ::strptime(std::string(bare.substr(0, 15)).c_str(), "%Y%m%dT%H%M%S", &utc) != nullptr;
  const auto fraction = parse_number(bare.substr(16, 10));
  const auto environment = parse_number(bare.substr(28, 8), 16);
  const auto counter = parse_number(bare.substr(counter_at), 16);
  if (!dated || !fraction || !environment || !counter) return std::nullopt;
  const uint64_t ticks =
      static_cast<uint64_t>(::timegm(&utc)) << 32 | divide_up(*fraction * ticks_per_unit, digits_per_unit);
  const Stamp stamp{Instant{ticks}, static_cast<uint32_t>(*environment), *counter};
  const std::string canonical = stamp.name();
  if (canonical != name && canonical != std::string(name).append(deleted_suffix)) return std::nullopt;
  return stamp;
}

StampSource::StampSource(uint32_t environment, std::function<Instant()> clock)
    : environment_(environment), clock_(std::move(clock)) {}

StampSource::Series StampSource::begin() {
  const std::lock_guard lock(mutex_);
  latest_ = std::max(clock_(), latest_.next());
  return {*this, latest_};
}

Stamp StampSource::just_above(const Stamp& floor, bool is_put) {
  const uint64_t put_bit = is_put ? 1 : 0;
  if (floor.time.next() == floor.time) {
    // Time has run out for this key. A random stride keeps two nodes from taking the same stamp.
    const uint64_t counter = (floor.counter | 1) + 1 + 2 * (random_number() >> 32) + put_bit;
    if (counter < floor.counter) throw Error(EOVERFLOW, "no stamp is greater than " + floor.name());
    return {floor.time, floor.environment, counter};
  }
  const std::lock_guard lock(mutex_);
  bumped_counter_ += 2;
  return {floor.time.next(), environment_, bumped_counter_ + put_bit};
}

Stamp StampSource::Series::next(bool is_put, const std::optional<Stamp>& above) {
  const Stamp stamp{time_, source_->environment_, counter_ + (is_put ? 1 : 0)};
  counter_ += 2;
  return above && stamp <= *above ? source_->just_above(*above, is_put) : stamp;
}

}  // namespace trlmdb
