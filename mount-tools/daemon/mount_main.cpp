// mount.trlmdb: checks what can be checked, then starts the daemon and waits until it answers.
#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <iostream>

#include "engine/base/text.hpp"
#include "engine/store/store.hpp"
#include "fs/echo_helper.hpp"
#include "mount-tools/daemon/mount_daemon.hpp"
#include "mount-tools/system/mount_table.hpp"
#include "mount-tools/system/process.hpp"
#include "replication/configuration/config.hpp"

namespace trlmdb::tools {
namespace {

// As mount(8) has them.
enum ExitStatus { mounted = 0, wrong_usage = 1, system_error = 2, mount_failed = 32 };

constexpr std::string_view ready_mark = "ready";

void say(const std::string& message) {
  std::cerr << "mount.trlmdb: " << message << '\n';
}

void make_paths_absolute(MountOptions& options) {
  options.mount_point = resolved(options.mount_point);
  options.store = resolved(options.store.empty() ? options.mount_point + ".trlmdb" : options.store);
  if (options.config) options.config = resolved(*options.config);
  // The daemon would wait for itself.
  for (const std::string& path : {options.store, options.config.value_or(options.store)}) {
    if (is_at_or_below(path, options.mount_point)) {
      throw Error(EINVAL,
                  fmt::format("the mount would hide {}. Keep that outside the mount point", printable(path)));
    }
  }
}

void check_config(const MountOptions& options) {
  const std::string path = options.config.value_or(options.store + "/trlmdb.conf");
  if (options.at || (!options.config && !file_exists(path))) return;
  const std::string database = replication::Config::load(path).database;
  if (!database.empty() && resolved(database) != options.store) {
    say(fmt::format("{} names the database {}; the mount uses {}", printable(path), printable(database),
                    printable(options.store)));
  }
}

void check_fuse_device() {
  if (!file_exists("/dev/fuse")) {
    throw Error(ENODEV,
                "there is no /dev/fuse. Run `modprobe fuse`; a container needs --device /dev/fuse --cap-add "
                "SYS_ADMIN");
  }
  if (::access("/dev/fuse", R_OK | W_OK) != 0) {
    throw Error(EACCES, "this user may not open /dev/fuse. Its usual mode is 666");
  }
}

void prepare_mount_point(const std::string& mount_point) {
  const std::vector<Mount> mounts = trlmdb_mounts();
  for (auto mount = mounts.rbegin(); mount != mounts.rend(); ++mount) {
    if (mount->mount_point != mount_point) continue;
    if (!mount->is_dead()) {
      throw Error(EBUSY, fmt::format("{} is already mounted at {}. `trlmdb umount` unmounts it",
                                     printable(mount->store), printable(mount_point)));
    }
    unmount(mount_point, true);
    say("cleared the dead mount at " + printable(mount_point));
  }
  if (Store::exists(mount_point)) {
    throw Error(EINVAL, fmt::format("{0} is a store. Name a mount point after it: mount.trlmdb {0} DIR",
                                    printable(mount_point)));
  }
  std::error_code error;
  if (std::filesystem::create_directories(mount_point, error)) {
    return say("created the mount point " + printable(mount_point));
  }
  if (error) {
    throw Error(error.value(),
                fmt::format("cannot use {} as a mount point: {}", printable(mount_point), error.message()));
  }
  if (!std::filesystem::is_empty(mount_point, error) && !error) {
    say("the files in " + printable(mount_point) + " are hidden while it is mounted");
  }
}

void detach_from_terminal() {
  log_to_syslog();
  const File nothing("/dev/null", O_RDWR);
  for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) ::dup2(nothing.fd(), standard);
}

// The daemon writes `ready_mark` or its reason for failing to a pipe. Forks before any thread or
// LMDB environment exists, since neither survives a fork. Returns in both processes.
void mount_in_background(const MountOptions& options, const std::function<void()>& on_mounted) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) throw_errno("cannot make a pipe");
  const pid_t daemon = ::fork();
  if (daemon < 0) throw_errno("cannot start the daemon");
  if (daemon == 0) {
    // Whoever waits for the end of a pipe that this inherited must not wait for the unmount.
    ::close_range(3, static_cast<unsigned>(ends[1]) - 1, 0);
    ::close_range(static_cast<unsigned>(ends[1]) + 1, ~0U, 0);
    File report(ends[1], "the pipe to mount.trlmdb");
    try {
      run_mount_daemon(options, [&] {
        // Not earlier: autofs lets only its own process group at a mount point that it is filling.
        ::setsid();
        detach_from_terminal();
        std::exchange(report, {}).write(ready_mark);
      });
    } catch (const std::exception& error) {
      if (report) report.write(error.what());
      std::exit(mount_failed);
    }
    return;
  }
  ::close(ends[1]);
  const std::string outcome = File(ends[0], "the pipe from the daemon").read(65536);
  if (outcome != ready_mark) {
    ::waitpid(daemon, nullptr, 0);
    throw Error(EIO, outcome.empty() ? "the daemon died while starting" : outcome);
  }
  struct statvfs answer {};
  if (::statvfs(options.mount_point.c_str(), &answer) != 0) {
    throw_errno("the mount does not answer at", options.mount_point);
  }
  on_mounted();
}

void mount(MountOptions options) {
  if (options.remount) {
    throw Error(ENOTSUP, "options cannot be changed while mounted. Unmount, and mount again");
  }
  if (options.mount_namespace && ::setns(File(*options.mount_namespace, O_RDONLY).fd(), CLONE_NEWNS) != 0) {
    throw_errno("cannot enter the namespace", *options.mount_namespace);
  }
  make_paths_absolute(options);
  check_config(options);
  check_fuse_device();
  if (options.fake) return;
  prepare_mount_point(options.mount_point);
  std::filesystem::current_path("/");

  const bool is_new = !Store::exists(options.store);
  const auto announce = [&] {
    if (is_new) say("created the store " + printable(options.store));
    if (options.verbose) {
      say(fmt::format("mounted {} at {}", printable(options.store), printable(options.mount_point)));
    }
  };
  if (!options.foreground) return mount_in_background(options, announce);
  log_to_standard_error();
  run_mount_daemon(options, announce);
}

int run(const std::vector<std::string>& words) {
  fill_standard_descriptors();
  MountOptions options;
  try {
    options = MountOptions::parse(words);
  } catch (const Error& error) {
    say(std::string(error.what()) + ". See mount.trlmdb --help");
    return wrong_usage;
  }
  if (options.wants_help || options.wants_version) {
    std::cout << (options.wants_help ? mount_help : "mount.trlmdb " TRLMDB_VERSION "\n");
    return mounted;
  }
  try {
    mount(std::move(options));
    return mounted;
  } catch (const Error& error) {
    say(error.what());
    return error.code() == ENOMEM || error.code() == EAGAIN ? system_error : mount_failed;
  } catch (const std::exception& error) {
    say(error.what());
    return system_error;
  }
}

}  // namespace
}  // namespace trlmdb::tools

int main(int argc, char** argv) {
  if (argc == 1 && std::string_view(argv[0]) == trlmdb::fs::echo_helper::program_name)
    return trlmdb::fs::echo_helper::run();
  return trlmdb::tools::run({argv + 1, argv + argc});
}
