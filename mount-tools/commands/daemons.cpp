#include <fmt/core.h>
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "mount-tools/commands/commands.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "mount-tools/system/mount_table.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools::command {
namespace {

constexpr int exit_timeout_ms = 120'000;

// A handle on the mount's daemon, which cannot come to mean another process.
File daemon_of(const Mount& mount) {
  const auto daemon = ControlClient::connect(mount.store, Daemon::mount);
  if (!daemon) return {};
  // A read-only mount may run beside the one that answers.
  if (mount.read_only) {
    const json::object answer = daemon->ask({{"do", "mount_point"}});
    const auto* const device = answer.if_contains("device");
    if (device == nullptr || device->to_number<uint64_t>() != mount.device_number()) return {};
  }
  const auto descriptor = static_cast<int>(::syscall(SYS_pidfd_open, daemon->process(), 0));
  return descriptor < 0 ? File() : File(descriptor, "the daemon");
}

}  // namespace

void umount(const Arguments& arguments) {
  const std::string path = resolved(arguments.target);
  const std::vector<Mount> mounts = trlmdb_mounts();
  auto mount = std::find_if(mounts.rbegin(), mounts.rend(),
                            [&](const Mount& other) { return other.mount_point == path; });
  if (mount == mounts.rend()) {
    mount =
        std::find_if(mounts.rbegin(), mounts.rend(), [&](const Mount& other) { return other.store == path; });
  }
  if (mount == mounts.rend()) {
    throw Error(EINVAL, printable(arguments.target) + " is not a trlmdb mount point");
  }

  const File daemon = daemon_of(*mount);
  try {
    unmount(mount->mount_point, arguments.force || mount->is_dead());
  } catch (const Error&) {
    // The daemon's own helper for inotify may be what keeps it busy.
    const auto control = ControlClient::connect(mount->store, Daemon::mount);
    if (!control || arguments.force) throw;
    control->ask({{"do", "mount_point"}, {"unmounting", true}});
    unmount(mount->mount_point, false);
  }
  const bool bound_elsewhere = std::ranges::count(mounts, mount->device, &Mount::device) > 1;
  if (!daemon || bound_elsewhere) return;
  pollfd exit{daemon.fd(), POLLIN, 0};
  if (::poll(&exit, 1, exit_timeout_ms) == 0) {
    throw Error(
        ETIMEDOUT,
        "it is unmounted here, but the daemon still runs. Another mount namespace may hold the mount");
  }
}

void replicate(const Arguments& arguments) {
  log_to_standard_error();
  const std::string config_path = resolved(arguments.target);
  const auto config = replication::Config::load(config_path);
  if (config.node.empty()) {
    throw Error(EINVAL, printable(config_path) + ": this node has no name. Add a line: node = NAME");
  }
  const std::string path = config.database.empty() ? folder_of(config_path) : resolved(config.database);
  if (config.database.empty() && !Store::exists(path)) {
    throw Error(EINVAL, printable(config_path) + ": no store is named. Add a line: database = FOLDER");
  }
  avoid_process_id_clash(StoreLocation{path}.lock_file());
  block_daemon_signals();
  explain_faults(StoreLocation{path}.data_file());
  Store store(path, {.create = StoreOptions::Create::in_empty_folder});
  NodeService service(store, config_path, false);
  const ControlServer control(path, Daemon::replicator, std::bind_front(&NodeService::answer, &service));
  trlmdb::log(Severity::info, fmt::format("replicating {} as {}", printable(path), printable(config.node)));
  await_stop([&] { service.reload(); });
}

}  // namespace trlmdb::tools::command
