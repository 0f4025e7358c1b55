#include "fs/file_locks.hpp"

#include "tests/support/support.hpp"

namespace trlmdb::test {
namespace {

using fs::FileLocks;
using enum FileLocks::Type;

FileLocks::Lock range_lock(uint64_t owner, FileLocks::Type type, uint64_t first, uint64_t last) {
  return {FileLocks::Family::record, type, owner, fs::HandleId{owner}, 0, first, last};
}

}  // namespace

BOOST_AUTO_TEST_SUITE(file_locks_test)

BOOST_AUTO_TEST_CASE(record_locks_behave_as_a_lock_for_each_byte) {
  constexpr size_t size = 12;
  Random random;
  FileLocks locks;
  std::array<std::array<FileLocks::Type, size>, 3> held{};
  for (int step = 0; step < 5000; step++) {
    const size_t owner = random.below(held.size());
    const auto type = static_cast<FileLocks::Type>(random.below(3));
    const size_t first = random.below(size);
    const size_t last = first + random.below(size - first);
    bool is_free = true;
    for (size_t other = 0; other < held.size(); other++) {
      for (size_t byte = first; byte <= last && other != owner && type != none; byte++) {
        is_free &= held.at(other).at(byte) == none || (held.at(other).at(byte) == shared && type == shared);
      }
    }
    BOOST_REQUIRE_EQUAL(
        locks.try_set(1, range_lock(owner, type, first, last == size - 1 ? UINT64_MAX : last)), is_free);
    if (is_free) std::fill_n(&held.at(owner).at(first), last + 1 - first, type);
  }
}

BOOST_AUTO_TEST_CASE(a_waiter_is_served_interrupted_or_told_of_a_deadlock) {
  FileLocks locks;
  std::array<int, 3> answers{-1, -1, -1};
  const auto wait_for = [&](uint64_t owner, uint64_t byte) {
    int& answer = answers.at(owner);
    locks.set(1, range_lock(owner, exclusive, byte, byte),
              {&answer, [&answer](int result) { answer = result; }, [] { return false; }});
  };
  for (const uint64_t owner : {0U, 1U})
    BOOST_TEST(locks.try_set(1, range_lock(owner, exclusive, owner, owner)));
  BOOST_TEST(locks.try_set(1, {FileLocks::Family::flock, exclusive, 9, fs::HandleId{9}}));
  wait_for(0, 1);
  wait_for(1, 0);
  wait_for(2, 0);
  BOOST_TEST(answers == (std::array{-1, EDEADLK, -1}));
  locks.interrupt(&answers[2]);
  locks.release_records_of(1, 1);
  BOOST_TEST(answers == (std::array{0, EDEADLK, EINTR}));
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
