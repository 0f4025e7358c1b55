#pragma once

#include <boost/test/unit_test.hpp>
#include <chrono>
#include <functional>
#include <random>
#include <string>

#include "engine/store/store.hpp"

namespace trlmdb::test {

// Removed with all that is in it. In memory, where syncs cost nothing, unless `on_disk`.
class TempDir {
 public:
  explicit TempDir(bool on_disk = false);
  ~TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;

  const std::string& path() const { return path_; }
  std::string operator/(std::string_view name) const { return (path_ + '/').append(name); }

 private:
  std::string path_;
};

// TRLMDB_SEED picks another than the usual one. It is printed.
uint64_t first_seed();

// TRLMDB_SOAK=1 makes the tests that ask this run at full size.
uint64_t scale(uint64_t usual, uint64_t in_soak);

class Random {
 public:
  explicit Random(uint64_t seed = first_seed()) : engine_(seed) {}

  uint64_t next() { return engine_(); }
  size_t below(size_t limit) { return engine_() % limit; }
  bool one_in(size_t chances) { return below(chances) == 0; }
  std::string bytes(size_t count);

  template <class Range>
  auto& pick(Range& range) {
    return *std::next(std::begin(range), static_cast<ptrdiff_t>(below(std::size(range))));
  }
  template <class Range>
  void shuffle(Range& range) {
    std::shuffle(range.begin(), range.end(), engine_);
  }

 private:
  std::mt19937_64 engine_;
};

// Polls until it holds, or the deadline passes.
bool eventually(const std::function<bool()>& holds, std::chrono::seconds deadline = std::chrono::seconds(20));

// The Error that `work` throws; its code is 0 if it throws none.
Error failure_of(const std::function<void()>& work);
bool contains(std::string_view text, std::string_view part);

std::string read_file(const std::string& path);
void write_file(const std::string& path, std::string_view bytes);
std::string fixture(std::string_view name);

// Collects log lines while it lives.
class LogCapture {
 public:
  LogCapture();
  ~LogCapture();
  LogCapture(const LogCapture&) = delete;
  LogCapture& operator=(const LogCapture&) = delete;

  static std::string text();
};

// For preconditions. Without one the test says that it was skipped.
bool skip_unless(bool holds, std::string_view needed, boost::unit_test::test_unit_id id);
boost::test_tools::assertion_result is_root(boost::unit_test::test_unit_id);
#define NEEDS_ROOT *boost::unit_test::precondition(trlmdb::test::is_root)

inline constexpr bool sanitized =
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
    true;
#else
    false;
#endif

inline boost::test_tools::assertion_result is_unsanitized(boost::unit_test::test_unit_id id) {
  return skip_unless(!sanitized, "a build without sanitizers", id);
}
#define NEEDS_NO_SANITIZER *boost::unit_test::precondition(trlmdb::test::is_unsanitized)

}  // namespace trlmdb::test
