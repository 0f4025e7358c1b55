#include "engine/model/moment.hpp"

#include <chrono>
#include <ctime>

#include "engine/base/text.hpp"

namespace trlmdb {
namespace {

class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  bool done() const { return rest_.empty(); }
  bool at_digit() const { return !done() && rest_[0] >= '0' && rest_[0] <= '9'; }
  bool failed() const { return failed_; }

  bool skip(std::string_view any_of) {
    if (done() || any_of.find(rest_[0]) == std::string_view::npos) return false;
    rest_.remove_prefix(1);
    return true;
  }

  int number(size_t digits, uint64_t limit) {
    const auto value = rest_.size() < digits ? std::nullopt : parse_number(rest_.substr(0, digits));
    if (!value || *value > limit) {
      failed_ = true;
      return 0;
    }
    rest_.remove_prefix(digits);
    return static_cast<int>(*value);
  }

  // A further two-digit field, which the basic format does not set off with a colon.
  int optional_field(uint64_t limit) { return skip(":") || at_digit() ? number(2, limit) : 0; }

  uint32_t optional_nanoseconds() {
    if (!skip(".,")) return 0;
    uint32_t nanoseconds = 0;
    uint32_t weight = 100'000'000;
    do {
      nanoseconds += weight * static_cast<uint32_t>(number(1, 9));
      weight /= 10;
    } while (at_digit());
    return nanoseconds;
  }

 private:
  std::string_view rest_;
  bool failed_ = false;
};

std::optional<FileTime> parse_iso_8601(std::string_view text) {
  Scanner in(text);
  const int year = in.number(4, 9999);
  const bool extended = in.skip("-");
  const int month = in.number(2, 12);
  if (extended && !in.skip("-")) return std::nullopt;
  const int day = in.number(2, 31);
  if (!(std::chrono::year(year) / month / day).ok()) return std::nullopt;

  tm fields{};
  fields.tm_year = year - 1900;
  fields.tm_mon = month - 1;
  fields.tm_mday = day;
  fields.tm_isdst = -1;
  uint32_t nanoseconds = 0;
  if (in.skip("Tt ")) {
    fields.tm_hour = in.number(2, 23);
    fields.tm_min = in.optional_field(59);
    fields.tm_sec = in.optional_field(60);
    nanoseconds = in.optional_nanoseconds();
    in.skip(" ");
  }
  std::optional<int> zone_minutes;
  if (in.skip("Zz")) {
    zone_minutes = 0;
  } else if (const bool east = in.skip("+"); east || in.skip("-")) {
    const int hours = in.number(2, 23);
    zone_minutes = (east ? 1 : -1) * (60 * hours + in.optional_field(59));
  }
  if (in.failed() || !in.done()) return std::nullopt;
  return FileTime{zone_minutes ? ::timegm(&fields) - time_t{60} * *zone_minutes : ::mktime(&fields),
                  nanoseconds};
}

std::optional<FileTime> parse_seconds(std::string_view text) {
  const size_t point = std::min(text.find('.'), text.size());
  const auto seconds = parse_number(text.substr(0, point));
  Scanner fraction(text.substr(point));
  const uint32_t nanoseconds = fraction.optional_nanoseconds();
  if (!seconds || *seconds > INT64_MAX || fraction.failed() || !fraction.done()) return std::nullopt;
  return FileTime{static_cast<int64_t>(*seconds), nanoseconds};
}

}  // namespace

Moment Moment::at(FileTime time) {
  Instant last = Instant::from(time);
  while (last.next() != last && last.next().file_time() == time) last = last.next();
  return at(last);
}

std::optional<Moment> parse_time(std::string_view when, Instant now) {
  if (const auto version = Stamp::parse(when)) return Moment{.until = *version};
  if (constexpr std::string_view ago = "-ago"; when.ends_with(ago)) {
    try {
      return Moment::at(now.plus_ms(-parse_duration(when.substr(0, when.size() - ago.size())).count()));
    } catch (const Error&) {
      return std::nullopt;
    }
  }
  const auto time = when.starts_with('@') ? parse_seconds(when.substr(1)) : parse_iso_8601(when);
  if (!time) return std::nullopt;
  return Moment::at(*time);
}

}  // namespace trlmdb
