#include <fcntl.h>
#include <fmt/core.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <filesystem>
#include <set>

#include "tests/support/sandbox.hpp"

namespace trlmdb::test {
namespace {

// A folder with some files open in it. The same seed does the same to each.
class Subject {
 public:
  explicit Subject(std::string root) : root_(std::move(root)) {}

  // Returns what was tried, and what came of it.
  std::string step(uint64_t seed) {
    Random random(seed);
    const std::string one = path(random);
    const std::string other = path(random);
    File& file = random.pick(files_);
    const auto offset = static_cast<off_t>(random.below(size_t{1} << random.below(20)));
    std::string bytes = random.bytes(1 + random.below(size_t{1} << random.below(17)));
    const size_t action = random.below(20);
    const int64_t result = [&]() -> int64_t {
      switch (action) {
        case 0:
        case 1:
        case 2: return open(file, one, random);
        case 3:
        case 4:
        case 5: return ::pwrite(file.fd(), bytes.data(), bytes.size(), offset);
        case 6: return ::pread(file.fd(), bytes.data(), bytes.size(), offset);
        case 7: return ::ftruncate(file.fd(), offset);
        case 8: return ::truncate(one.c_str(), offset);
        case 9: return ::fallocate(file.fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, 5000);
        case 10: return random.one_in(2) ? ::fsync(file.fd()) : ::close(::dup(file.fd()));
        case 11: return ::unlink(one.c_str());
        case 12: return ::mkdir(one.c_str(), 0755);
        case 13: return ::rmdir(one.c_str());
        case 14:
        case 15:
          return ::renameat2(AT_FDCWD, one.c_str(), AT_FDCWD, other.c_str(),
                             static_cast<unsigned>(random.below(3)));
        case 16: return ::symlink("nowhere/at-all", one.c_str());
        case 17: return ::chmod(one.c_str(), 0700 | static_cast<mode_t>(random.below(64)));
        case 18: return ::fsetxattr(file.fd(), "user.k", bytes.data(), bytes.size() % 50, 0);
        default: return -::posix_fadvise(file.fd(), 0, 0, POSIX_FADV_DONTNEED);
      }
    }();
    return fmt::format("action {} on {} {}: {} {:x}", action, one.substr(root_.size()),
                       other.substr(root_.size()), result < 0 ? -errno : result, checksum(bytes));
  }

  std::string describe() const {
    std::set<std::string> lines;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(root_)) {
      struct stat status {};
      ::lstat(entry.path().c_str(), &status);
      lines.insert(
          fmt::format("{} {:o} {} {:x} {}\n", entry.path().native().substr(root_.size()), status.st_mode,
                      S_ISDIR(status.st_mode) ? 0 : status.st_size,
                      S_ISREG(status.st_mode) ? checksum(read_file(entry.path())) : 0,
                      std::max<ssize_t>(-1, ::lgetxattr(entry.path().c_str(), "user.k", nullptr, 0))));
    }
    std::string text;
    for (const std::string& line : lines) text += line;
    return text;
  }

  void close_all() { files_ = {}; }

 private:
  std::string path(Random& random) const {
    std::string text = root_;
    for (size_t depth = 1 + random.below(random.one_in(2) ? 1 : 3); depth > 0; depth--) {
      (text += '/') += static_cast<char>('a' + random.below(4));
    }
    return text;
  }

  static int open(File& file, const std::string& path, Random& random) {
    static constexpr std::array extras{0, O_CREAT, O_CREAT, O_CREAT | O_TRUNC, O_CREAT | O_EXCL, O_APPEND};
    file = File();
    const int descriptor = ::open(path.c_str(), O_RDWR | O_CLOEXEC | random.pick(extras), 0644);
    if (descriptor >= 0) file = File(descriptor, path);
    return std::min(descriptor, 0);
  }

  std::string root_;
  std::array<File, 4> files_;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(random_operations_test, Sandbox)

BOOST_AUTO_TEST_CASE(a_mount_behaves_as_a_plain_folder_does) {
  Random random;
  run("mkdir plain; two_nodes");
  Subject plain(at("plain"));
  Subject mounted(at("a"));
  for (uint64_t round = 0; round < scale(6, 25); round++) {
    for (int step = 0; step < 4000; step++) {
      const uint64_t seed = random.next();
      BOOST_REQUIRE_EQUAL(mounted.step(seed), plain.step(seed));
      if (step % 100 != 0) continue;
      BOOST_REQUIRE_EQUAL(mounted.describe(), plain.describe());
    }
    plain.close_all();
    mounted.close_all();
    run("trlmdb wait a; down a; up a");
    BOOST_REQUIRE_EQUAL(mounted.describe(), plain.describe());
    // Looking also fills the peer's caches, which the next round has to invalidate.
    run("trlmdb wait b");
    BOOST_REQUIRE_EQUAL(Subject(at("b")).describe(), plain.describe());
  }
  BOOST_TEST(run("trlmdb check a >&2; trlmdb conflicts a; trlmdb conflicts b") == "");
}

BOOST_AUTO_TEST_SUITE_END()
}  // namespace trlmdb::test
