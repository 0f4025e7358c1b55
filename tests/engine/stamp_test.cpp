#include "engine/model/stamp.hpp"

#include <set>

#include "tests/support/support.hpp"

namespace trlmdb::test {
BOOST_AUTO_TEST_SUITE(stamp_test)

BOOST_AUTO_TEST_CASE(a_name_has_the_documented_form) {
  const Stamp put{Instant{uint64_t{1797743157} << 32 | 0x8000'0000}, 0x1a2b3c4d, 1};
  BOOST_TEST(put.name() == "20261220T050557.5000000000Z-1a2b3c4d-00000001");
  BOOST_TEST(put.successor().name() == "20261220T050557.5000000000Z-1a2b3c4d-00000002.deleted");
}

BOOST_AUTO_TEST_CASE(names_and_bytes_keep_the_stamp_and_its_order) {
  Random random;
  Stamp previous;
  for (int i = 0; i < 20000; i++) {
    const Instant time{random.one_in(2) ? random.next() : previous.time.ticks + 1};
    const Stamp stamp{time, static_cast<uint32_t>(random.next()), random.next() >> random.below(64)};
    BOOST_REQUIRE(Stamp::parse(stamp.name()) == stamp);
    BOOST_REQUIRE(Stamp::decode(view(stamp.bytes())) == stamp);
    BOOST_REQUIRE((previous < stamp) == (previous.name() < stamp.name()));
    BOOST_REQUIRE((previous < stamp) == (view(previous.bytes()) < view(stamp.bytes())));
    previous = stamp;
  }
}

BOOST_AUTO_TEST_CASE(what_is_not_a_name_is_refused) {
  for (const char* text :
       {"", "motd", "20261220T050557.5000000000Z-1a2b3c4d-00000001.deleted",
        "20261320T050557.5000000000Z-1a2b3c4d-00000001", "20261220T050557.5000000001Z-1a2b3c4d-00000001",
        "20261220T050557.5000000000Z-1a2b3c4d-1"}) {
    BOOST_TEST(!Stamp::parse(text), text);
  }
}

BOOST_AUTO_TEST_CASE(bumped_stamps_are_unique_and_drag_no_other_key) {
  StampSource source(7, [] { return Instant{1000}; });
  const Stamp future{Instant{5000}, 9, 1};
  std::set<Stamp> seen;
  for (int i = 0; i < 100; i++) {
    StampSource::Series series = source.begin();
    const Stamp bumped = series.next(i % 2 == 0, future);
    const Stamp plain = series.next(true, {});
    BOOST_CHECK(bumped > future && bumped.is_put() == (i % 2 == 0));
    BOOST_CHECK(plain < future);
    BOOST_CHECK(seen.insert(bumped).second && seen.insert(plain).second);
  }
}

BOOST_AUTO_TEST_CASE(a_key_stamped_at_the_end_of_time_can_still_be_replaced) {
  StampSource source(7, Instant::now);
  const Stamp last{Instant{UINT64_MAX}, UINT32_MAX, 1};
  BOOST_CHECK(source.begin().next(true, last) > last);
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
