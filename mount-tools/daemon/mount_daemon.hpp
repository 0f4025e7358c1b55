#pragma once

#include <functional>

#include "mount-tools/daemon/mount_options.hpp"

namespace trlmdb::tools {

// Wires a store, its filesystem and its replication together, and runs them until the mount ends or
// a signal says to stop. The paths in `options` must be absolute. `on_mounted` is called once
// requests are being answered; any failure before that is thrown.
void run_mount_daemon(const MountOptions& options, const std::function<void()>& on_mounted);

}  // namespace trlmdb::tools
