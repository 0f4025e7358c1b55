#include "engine/model/moment.hpp"

#include "engine/base/text.hpp"
#include "engine/index/snapshots.hpp"
#include "tests/support/stores.hpp"

namespace trlmdb::test {
BOOST_FIXTURE_TEST_SUITE(moment_test, StoreFixture)

constexpr int64_t second_of_january = 1767312000;  // 2026-01-02T00:00:00Z
const Instant now = Instant::from({second_of_january, 0});

BOOST_AUTO_TEST_CASE(every_form_of_when_is_read) {
  ::setenv("TZ", "EST5", 1);
  const std::vector<std::pair<const char*, FileTime>> cases{
      {"@1767312000", {0, 0}},
      {"@1767312000.25", {0, 250'000'000}},
      {"90s-ago", {-90, 0}},
      {"10m-ago", {-600, 0}},
      {"2h-ago", {-7200, 0}},
      {"3d-ago", {-259200, 0}},
      {"2026-01-02", {18000, 0}},
      {"20260102", {18000, 0}},
      {"2026-01-02 01:02", {18000 + 3720, 0}},
      {"2026-01-02T01:02:03Z", {3723, 0}},
      {"2026-01-02T01Z", {3600, 0}},
      {"20260102T010203,5+0100", {123, 500'000'000}},
      {"2026-01-02 01:02:03.000000007 -01:30", {3723 + 5400, 7}},
      {"20260102T010203.0000000000Z-1a2b3c4d-00000001", {3723, 0}}};
  for (const auto& [text, offset] : cases) {
    const FileTime read = parse_moment(store.read(), text, now).until.time.file_time();
    BOOST_TEST(read.seconds - second_of_january == offset.seconds, text);
    BOOST_TEST(read.nanoseconds == offset.nanoseconds, text);
  }
}

BOOST_AUTO_TEST_CASE(a_wrong_when_lists_the_forms) {
  for (const char* text :
       {"", "yesterday", "2026-02-30", "2026-01-02T25:00", "2026-0102", "@", "@-1", "5-ago", "2026-01-02x"}) {
    BOOST_TEST(contains(failure_of([&] { parse_moment(store.read(), text, now); }).what(), "ISO 8601"), text);
  }
  BOOST_TEST(
      contains(failure_of([&] { parse_moment(store.read(), "01/02/2026", now); }).what(), "ambiguous"));
}

BOOST_AUTO_TEST_CASE(a_snapshot_cannot_be_named_like_a_time) {
  Writer writer = store.write();
  for (const char* name : {"2026-01-02", "1h-ago", "a/b", ""}) {
    BOOST_TEST(failure_of([&] { snapshots::create(writer, name, now); }).code() == EINVAL, name);
  }
}

BOOST_AUTO_TEST_CASE(durations_and_sizes_are_read_as_people_write_them) {
  BOOST_TEST(parse_duration("1.5h").count() == 5'400'000);
  BOOST_TEST(parse_duration("30 Days").count() == 2'592'000'000);
  BOOST_TEST(parse_size("500M") == 500U << 20);
  BOOST_TEST(parse_size("1.5GiB") == 3U << 29);
  for (const char* text : {"", "60", "-1s", "1y", "infs", "1e99d", "99999999999999999999999d"}) {
    BOOST_TEST(failure_of([&] { parse_duration(text); }).code() == EINVAL, text);
  }
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
