#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <future>
#include <map>
#include <thread>

#include "tests/support/sandbox.hpp"

// Random work on stores that are small, full and fragmented, with the daemon killed in the middle of it.
namespace trlmdb::test {
namespace {

using Tree = std::map<std::string, std::string>;

// Does what programs do, and keeps the model of what the mount must hold.
class Worker {
 public:
  Worker(std::string root, Random& random) : root_(std::move(root)), random_(random) {}

  // False once the mount has died. The step may then have happened or not, but not in part.
  bool step() {
    attempted_ = acknowledged_;
    const size_t action = random_.below(12);
    const std::string name = pick_name();
    const auto file = acknowledged_.lower_bound(name);
    const bool done = action < 7 || file == acknowledged_.end() ? save(name)
                      : action < 9                              ? edit_here_and_there(file->first)
                      : action < 10                             ? rename(file->first)
                                                                : remove(file->first);
    if (done) acknowledged_ = attempted_;
    refusals_ += !done && errno == ENOSPC ? 1 : 0;
    BOOST_REQUIRE_MESSAGE(done || errno == ENOSPC || errno == ENOTCONN || errno == ECONNABORTED,
                          "step " << action << " failed with errno " << errno);
    return done || errno == ENOSPC;
  }

  void compare_with_mount() {
    Tree found;
    for (const auto& entry : std::filesystem::directory_iterator(root_))
      found[entry.path().filename()] = read_file(entry.path());
    BOOST_REQUIRE(found == acknowledged_ || found == attempted_);
    acknowledged_ = std::move(found);
  }

  size_t refusals() const { return refusals_; }

 private:
  // Names that begin with p are private. The many small files fragment the store.
  std::string pick_name() {
    return random_.one_in(3) ? fmt::format("large{}", random_.below(4))
                             : fmt::format("{}{}", random_.one_in(8) ? 'p' : 's', random_.below(150));
  }

  std::string path(const std::string& name) const { return root_ + '/' + name; }

  static bool write_all(int file, std::string_view bytes, size_t offset) {
    for (ssize_t written = 0; !bytes.empty(); bytes.remove_prefix(static_cast<size_t>(written))) {
      if ((written = ::pwrite(file, bytes.data(), bytes.size(), static_cast<off_t>(offset))) < 0)
        return false;
      offset += static_cast<size_t>(written);
    }
    return true;
  }

  // Like a careless program, `write` may go on after a failure.
  bool with_file(const std::string& name, int flags, const std::function<void(int)>& write) {
    const int file = ::open(path(name).c_str(), O_WRONLY | flags, name.starts_with('p') ? 0600 : 0644);
    if (file < 0) return false;
    write(file);
    return ::close(file) == 0;
  }

  bool save(const std::string& name) {
    const std::string& bytes = attempted_[name] =
        name + ' ' +
        random_.bytes(name.starts_with('l') ? random_.below(1'200'000) : 2000 + random_.below(4000));
    return with_file(name, O_CREAT | O_TRUNC, [&](int file) {
      write_all(file, std::string_view(bytes).substr(0, bytes.size() - 1), 0);
      write_all(file, std::string_view(bytes).substr(bytes.size() - 1), bytes.size() - 1);
    });
  }

  bool edit_here_and_there(const std::string& name) {
    std::string& bytes = attempted_[name];
    return with_file(name, 0, [&](int file) {
      for (size_t count = 1 + random_.below(80); count > 0; count--) {
        const size_t offset = random_.below(bytes.size());
        const std::string edit = random_.bytes(8);
        bytes.replace(offset, edit.size(), edit);
        write_all(file, edit, offset);
      }
    });
  }

  bool rename(const std::string& name) {
    const std::string other = name.front() + std::to_string(random_.below(150));
    auto file = attempted_.extract(name);
    attempted_[other] = std::move(file.mapped());
    return ::rename(path(name).c_str(), path(other).c_str()) == 0;
  }

  bool remove(const std::string& name) {
    attempted_.erase(name);
    return ::unlink(path(name).c_str()) == 0;
  }

  std::string root_;
  Random& random_;
  Tree acknowledged_;
  Tree attempted_;
  size_t refusals_ = 0;
};

struct HardShapes : Sandbox {
  void work_until_killed(Worker& worker, std::chrono::microseconds delay) {
    const File keeps_it_mounted(at("a"), O_PATH);
    std::promise<void> stopped;
    const std::jthread killer(
        [&, daemon = std::stoi(read_file(at("a.pid"))), has_stopped = stopped.get_future()] {
          std::this_thread::sleep_for(delay);
          ::kill(daemon, SIGKILL);
          // Killed while it tells the kernel of a change, the daemon waits for the request that waits for it.
          if (has_stopped.wait_for(std::chrono::seconds(2)) == std::future_status::timeout)
            ::umount2(at("a").c_str(), MNT_FORCE);
        });
    while (worker.step()) continue;
    stopped.set_value();
  }

  // `mount` is the command that mounts a. Returns how many steps were refused for lack of room.
  size_t work_and_kill(const std::string& mount) {
    Random random;
    run(mount + "; mkdir a/t");
    Worker worker(at("a/t"), random);
    for (uint64_t round = 0; round < scale(8, 150); round++) {
      for (size_t steps = random.below(150); steps > 0; steps--) BOOST_REQUIRE(worker.step());
      if (random.one_in(2)) {
        run("trlmdb prune a --keep-last " + std::to_string(1 + random.below(2)) + " & echo $! > pruner");
      }
      work_until_killed(worker, std::chrono::microseconds(random.below(60'000)));
      run("eventually \"has_ended $(<a.pid)\"; [[ ! -e pruner ]] || eventually \"has_ended $(<pruner)\"; rm "
          "-f pruner; " +
          mount);
      worker.compare_with_mount();
      run(R"sh(
        trlmdb check a
        same "$(as_nobody sh -c 'cat a/t/.versions/p*/* a/.at/0s-ago/t/p*; true' 2>/dev/null | wc -c)" 0
      )sh");
    }
    run("rm -r a/t; trlmdb prune a --keep-last 1; down a; trlmdb compact a.trlmdb; " + mount +
        "; noise 1M > large; cp large a; trlmdb check a");
    return worker.refusals();
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(hard_shapes_test, HardShapes)

BOOST_AUTO_TEST_CASE(with_room_to_spare, NEEDS_ROOT) {
  BOOST_TEST(work_and_kill("up a allow_other") == 0U);
}

BOOST_AUTO_TEST_CASE(under_a_small_max_size, NEEDS_ROOT) {
  BOOST_TEST(work_and_kill("up a allow_other,max_size=8M") > 0U);
}

BOOST_AUTO_TEST_CASE(on_a_small_disk, NEEDS_ROOT) {
  run("mkdir disk; mount -t tmpfs -o size=12M none disk; ln -s disk/store a.trlmdb");
  BOOST_TEST(work_and_kill("up a allow_other") > 0U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace trlmdb::test
