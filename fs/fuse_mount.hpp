#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "fs/filesystem.hpp"

namespace trlmdb::fs {

// A Filesystem on a mount point, answering from construction to destruction.
class FuseMount {
 public:
  enum class Inotify { on, off };  // For changes from elsewhere. The program must offer echo_helper::run().

  // `kernel_options` are mount options that libfuse knows. `on_unmounted` is called, from any
  // thread, when someone else has ended the mount. `unmount` is called at destruction if nobody has.
  // Throws with libfuse's reason.
  FuseMount(Filesystem& filesystem, const std::string& mount_point,
            const std::vector<std::string>& kernel_options, Inotify inotify,
            std::function<void()> on_unmounted, std::function<void()> unmount);
  ~FuseMount();
  FuseMount(const FuseMount&) = delete;
  FuseMount& operator=(const FuseMount&) = delete;

  // Waits until the mount shows everything that is committed now. Thread-safe.
  void await_caught_up();
  // Keeps inotify's helper from making the mount busy, for a moment.
  void prepare_for_unmounting();

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace trlmdb::fs
