#include "mount-tools/daemon/mount_daemon.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <malloc.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <boost/json/serialize.hpp>
#include <fstream>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "engine/index/snapshots.hpp"
#include "engine/reconcile/lines.hpp"
#include "fs/fuse_mount.hpp"
#include "mount-tools/daemon/node_service.hpp"
#include "mount-tools/daemon/status_report.hpp"
#include "mount-tools/system/line_tools.hpp"
#include "mount-tools/system/mount_table.hpp"
#include "mount-tools/system/process.hpp"

namespace trlmdb::tools {
namespace {

using namespace std::chrono_literals;

constexpr auto predecessor_timeout = 30s;
constexpr int read_ahead_kib = 1024;

// umount does not wait for the daemon, so the one before this may still be saving.
File await_role(const MountOptions& options, const std::function<std::optional<File>()>& try_take) {
  const auto deadline = std::chrono::steady_clock::now() + predecessor_timeout;
  for (int attempt = 0;; attempt++) {
    if (std::optional<File> role = try_take()) return std::move(*role);
    for (const Mount& mount : trlmdb_mounts()) {
      if (mount.store != options.store) continue;
      if (mount.is_dead()) {
        unmount(mount.mount_point, true);
      } else if (!mount.read_only || attempt > 200) {
        throw Error(
            EBUSY,
            fmt::format(
                "{} is already mounted at {}. Use it there, unmount it first, or mount it again with -o ro",
                printable(options.store), printable(mount.mount_point)));
      }
    }
    if (std::chrono::steady_clock::now() > deadline) {
      throw Error(EBUSY, printable(options.store) +
                             " is already mounted: in another namespace, or detached but still in use");
    }
    std::this_thread::sleep_for(10ms);
  }
}

StoreOptions store_options(const MountOptions& options) {
  const bool may_write = ::access(StoreLocation{options.store}.data_file().c_str(), W_OK) == 0;
  return {.create = options.at ? StoreOptions::Create::never : StoreOptions::Create::in_empty_folder,
          .read_only = options.read_only && !may_write && Store::exists(options.store),
          .max_size = options.read_only ? options.max_size : options.max_size.value_or(Space::unlimited),
          .migrates_when_written = options.read_only};
}

std::vector<std::string> kernel_options(const MountOptions& options) {
  std::vector<std::string> all{
      "fsname=" + options.store, "subtype=trlmdb", "default_permissions", "nosuid", "nodev", "noatime"};
  if (options.read_only) all.emplace_back("ro");
  if (options.allow_other) all.emplace_back("allow_other");
  all.insert(all.end(), options.kernel_options.begin(), options.kernel_options.end());
  return all;
}

// In a user namespace the kernel knows only some owners, and refuses every change to the files of others.
std::vector<fs::IdRange> mapped_ids(const char* path) {
  std::vector<fs::IdRange> ranges;
  std::ifstream map(path);
  for (uint32_t first = 0, outside = 0, count = 0; map >> first >> outside >> count;)
    ranges.push_back({first, count});
  return map.is_open() ? ranges : fs::Options().uids;
}

// Asking for its usage waits until the kernel has set the mount up.
dev_t device_of(const std::string& mount_point) {
  struct statvfs usage {};
  struct statx root {};
  ::statvfs(mount_point.c_str(), &usage);
  if (::statx(AT_FDCWD, mount_point.c_str(), AT_STATX_DONT_SYNC, 0, &root) != 0)
    throw_errno("the mount does not answer at", mount_point);
  return makedev(root.stx_dev_major, root.stx_dev_minor);
}

// The default of 128 KiB makes a large read cost eight times the round trips. Only root can raise it.
void raise_read_ahead(dev_t device) {
  std::ofstream(fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device)))
      << read_ahead_kib;
}

// Large writes allocate and free tens of megabytes a second. Handing them back to the kernel each
// time would cost more in page faults than the write does.
void keep_freed_memory() {
  ::mallopt(M_ARENA_MAX, 2);
  ::mallopt(M_MMAP_THRESHOLD, 4 << 20);
  ::mallopt(M_TRIM_THRESHOLD, 32 << 20);
}

// Returns when it is unmounted, with every open file saved. `service` is null for a passive mount.
void serve(const MountOptions& options, JournaledStore& journaled, NodeService* service,
           const std::function<void()>& on_mounted) {
  Store& store = journaled.store();
  const auto status = [&] {
    json::object report =
        status_as_json(store, service != nullptr ? service->cluster() : query_cluster(store));
    // Every user of the mount can read this.
    for (json::value& order : report.at("pending_purges").as_array()) {
      if (options.allow_other) order.at("path") = nullptr;
    }
    return report;
  };
  replication::bucket::Service passive_supplier(store, ask_peers_through_daemon(store));
  fs::Filesystem filesystem(
      journaled, {.at = options.at ? std::optional(parse_moment(store.read(), *options.at, Instant::now()))
                                   : std::nullopt,
                  .sync = options.sync,
                  .put_interval = options.put_interval,
                  .uid = ::getuid(),
                  .gid = ::getgid(),
                  .sole_uid = options.uid,
                  .sole_gid = options.gid,
                  .uids = mapped_ids("/proc/self/uid_map"),
                  .gids = mapped_ids("/proc/self/gid_map"),
                  .status = [&] { return json::serialize(status()) + '\n'; },
                  .metrics = [&] { return status_as_metrics(status()); },
                  .supplier = service != nullptr ? &service->supplier() : &passive_supplier});
  dev_t device = 0;
  const auto unmount_own = [&] { unmount_device(device != 0 ? device : device_of(options.mount_point)); };
  fs::FuseMount mount(filesystem, options.mount_point, kernel_options(options),
                      options.inotify ? fs::FuseMount::Inotify::on : fs::FuseMount::Inotify::off,
                      request_stop, unmount_own);

  device = device_of(options.mount_point);
  const File announcement = journaled.store().locks().announce_mount(device);
  raise_read_ahead(device);
  if (options.no_symlink_following) forbid_following_symlinks(options.mount_point);
  const auto answer = [&](const json::object& request,
                          const std::function<bool()>& cancelled) -> json::object {
    if (request.contains("unmounting")) mount.prepare_for_unmounting();
    if (request.at("do") == "mount_point") return {{"path", options.mount_point}, {"device", device}};
    if (request.at("do") == "wipe_journal") {
      filesystem.wipe_journal();
      return {};
    }
    if (request.at("do") != "refresh") return service->answer(request, cancelled);
    mount.await_caught_up();
    return {};
  };
  std::optional<ControlServer> control;
  if (service != nullptr) control.emplace(options.store, Daemon::mount, answer);
  on_mounted();
  log(Severity::info,
      fmt::format("mounted {} at {}", printable(options.store), printable(options.mount_point)));
  await_stop([&] {
    if (service != nullptr) service->reload();
  });
}

}  // namespace

void run_mount_daemon(const MountOptions& options, const std::function<void()>& on_mounted) {
  avoid_process_id_clash(StoreLocation{options.store}.lock_file());
  block_daemon_signals();
  reconcile::set_line_merger(merge_texts);
  keep_freed_memory();
  explain_faults(StoreLocation{options.store}.data_file());
  const std::string config_path = options.config.value_or(default_config_path(options.store));
  Store store(options.store, store_options(options));

  // A read-only mount runs beside any other, and speaks for the node only if that is free and needed.
  const auto try_take_daemon_role = [&] { return store.locks().try_exclusive(Locks::Role::daemon); };
  std::optional<File> daemon_role;
  std::optional<File> journal;
  if (!options.read_only) {
    daemon_role = await_role(options, try_take_daemon_role);
    journal = await_role(options, [&] { return store.try_own_journal(); });
    store.retry_set_aside();
    if (!while_there_is_room([&] { store.publish_max_size(); })) {
      log(Severity::warning, "the store is too full to record its max_size for other programs");
    }
  } else if (!options.at && !store.read_only() && store.environment().format() == format_version &&
             (load_config_if_any(config_path).replicates() || arrivals::uploaded_until(store.read()))) {
    daemon_role = try_take_daemon_role();
  }
  JournaledStore journaled(store, std::move(journal));
  std::optional<NodeService> service;
  if (daemon_role) service.emplace(store, config_path, true);

  serve(options, journaled, service ? &*service : nullptr, on_mounted);
  journaled.settle_if_possible();
  if (service) service->linger();
}

}  // namespace trlmdb::tools
