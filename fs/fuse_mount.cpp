#include "fs/fuse_mount.hpp"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cstdio>

#include "engine/base/log.hpp"
#include "engine/base/text.hpp"
#include "fs/caretaker.hpp"
#include "fs/fuse_device.hpp"
#include "fs/fuse_operations.hpp"
#include "fs/fuse_request.hpp"
#include "fs/request_loop.hpp"

namespace trlmdb::fs {
namespace {

using Session = std::unique_ptr<fuse_session, void (*)(fuse_session*)>;

// While this thread is mounting, libfuse's complaints become the exception's text.
thread_local std::string* complaints = nullptr;

[[gnu::format(printf, 2, 0)]] void on_libfuse_message(fuse_log_level /*level*/, const char* format,
                                                      va_list arguments) {
  std::array<char, 1024> text{};
  std::vsnprintf(text.data(), text.size(), format, arguments);
  std::string_view line = text.data();
  if (line.ends_with('\n')) line.remove_suffix(1);
  if (complaints != nullptr) {
    complaints->append(": ").append(line);
  } else {
    log(Severity::warning, line);
  }
}

bool is_connected(fuse_session* session) {
  pollfd device{fuse_session_fd(session), 0, 0};
  return ::poll(&device, 1, 0) == 0;
}

// libfuse unmounts by path, which may lead to another mount by now, unless it finds its connection broken.
// A pipe without a reader looks like that, and taking the descriptor's place ends the real connection.
void end_session(fuse_session* session) {
  if (std::array<int, 2> ends{}; fuse_session_fd(session) >= 0 && ::pipe2(ends.data(), O_CLOEXEC) == 0) {
    ::dup3(ends[1], fuse_session_fd(session), O_CLOEXEC);
    for (const int end : ends) ::close(end);
  }
  fuse_session_unmount(session);
  fuse_session_destroy(session);
}

Session mount_session(Services& services, const std::string& mount_point,
                      const std::vector<std::string>& options) {
  std::vector<std::string> words{"mount.trlmdb"};
  for (const std::string& option : options) {
    std::string& word = words.emplace_back("-o");
    for (const char letter : option) word.append(letter == ',' || letter == '\\' ? "\\" : "") += letter;
  }
  std::vector<char*> pointers;
  pointers.reserve(words.size());
  for (std::string& word : words) pointers.push_back(word.data());
  fuse_args arguments = FUSE_ARGS_INIT(static_cast<int>(pointers.size()), pointers.data());

  std::string reason = "cannot mount on " + printable(mount_point);
  fuse_set_log_func(on_libfuse_message);
  complaints = &reason;
  Session session(fuse_session_new(&arguments, &fuse_operations(), sizeof(fuse_lowlevel_ops), &services),
                  end_session);
  const bool mounted = session && fuse_session_mount(session.get(), mount_point.c_str()) == 0;
  complaints = nullptr;
  fuse_opt_free_args(&arguments);
  if (!mounted) throw Error(EIO, reason);
  take_over_dropping_privileges(session.get());
  return session;
}

bool invalidate(fuse_session* session, const Invalidation& stale) {
  const auto node = static_cast<fuse_ino_t>(stale.node);
  // This tells those who watch the file itself. If it fails, the name goes all the same.
  if (stale.of == Invalidation::Of::existence &&
      fuse_lowlevel_notify_delete(session, node, static_cast<fuse_ino_t>(stale.gone), stale.name.c_str(),
                                  stale.name.size()) == 0)
    return true;
  if (!stale.name.empty()) {
    return fuse_lowlevel_notify_inval_entry(session, node, stale.name.c_str(), stale.name.size()) != -ENOENT;
  }
  return fuse_lowlevel_notify_inval_inode(session, node, stale.of == Invalidation::Of::content ? 0 : -1, 0) !=
         -ENOENT;
}

void store_pages(fuse_session* session, NodeId node, std::span<char> bytes) {
  fuse_bufvec pages{.count = 1, .idx = 0, .off = 0, .buf = {}};
  pages.buf[0].size = bytes.size();
  pages.buf[0].mem = bytes.data();
  fuse_lowlevel_notify_store(session, static_cast<fuse_ino_t>(node), 0, &pages, {});
}

}  // namespace

// In the order they start. They end in reverse: the caretaker needs requests answered until it has stopped.
struct FuseMount::Parts {
  Filesystem& filesystem;
  Services services;
  std::function<void()> unmount;
  Session session{nullptr, nullptr};
  std::mutex caretaker_mutex{};
  Caretaker* wakeable = nullptr;
  std::optional<RequestLoop> loop{};
  FairMutex kernel_turn{};
  std::optional<Echo> echo{};
  std::optional<Caretaker> caretaker{};
};

FuseMount::FuseMount(Filesystem& filesystem, const std::string& mount_point,
                     const std::vector<std::string>& kernel_options, Inotify inotify,
                     std::function<void()> on_unmounted, std::function<void()> unmount)
    : parts_(new Parts{filesystem, {filesystem}, std::move(unmount)}) {
  Parts& parts = *parts_;
  parts.session = mount_session(parts.services, mount_point, kernel_options);
  const auto tell = [session = parts.session.get()](const Invalidation& stale) {
    return invalidate(session, stale);
  };
  Caretaker::Announcer announce;
  if (inotify == Inotify::on)
    announce = std::bind_front(
        &Echo::announce, &parts.echo.emplace(mount_point, parts.services.pretence, parts.kernel_turn, tell,
                                             [&filesystem] { filesystem.hold_still(NodeId::none); }));
  parts.wakeable = &parts.caretaker.emplace(filesystem, parts.kernel_turn, tell, announce);
  const auto wake_caretaker = [&parts] {
    const std::lock_guard lock(parts.caretaker_mutex);
    if (parts.wakeable != nullptr) parts.wakeable->wake();
  };
  filesystem.set_hooks({RequestLoop::step_down, wake_caretaker,
                        [tell](NodeId node) {
                          tell({Invalidation::Of::attributes, node});
                        },
                        std::bind_front(store_pages, parts.session.get())});
  parts.loop.emplace(parts.session.get(), std::move(on_unmounted));
}

FuseMount::~FuseMount() {
  {
    const std::lock_guard lock(parts_->caretaker_mutex);
    parts_->wakeable = nullptr;
  }
  parts_->caretaker.reset();
  parts_->echo.reset();
  // Dropping their pages makes the kernel write those that programs have changed through a shared map.
  for (const Invalidation& file : parts_->filesystem.files_open_for_writing())
    invalidate(parts_->session.get(), file);
  try {
    if (is_connected(parts_->session.get())) parts_->unmount();
  } catch (const std::exception& error) {
    log(Severity::warning, error.what());
  }
  parts_->loop.reset();
  parts_->services.locks.interrupt_all();
  parts_->filesystem.set_hooks({});
}

void FuseMount::prepare_for_unmounting() {
  if (parts_->echo) parts_->echo->pause();
}

void FuseMount::await_caught_up() {
  parts_->caretaker.value().await_caught_up();
}

}  // namespace trlmdb::fs
