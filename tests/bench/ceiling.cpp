// The least that a FUSE filesystem can cost here: one that keeps its files in memory, checks nothing, and
// makes the kernel ask as little as it can while it still sees open and close. Usage: trlmdb_ceiling DIR
#include <fcntl.h>
#include <poll.h>
#include <sched.h>

#include <chrono>
#include <memory>
#include <unordered_map>

#include "fs/fuse_device.hpp"
#include "fs/fuse_request.hpp"

namespace {

constexpr double cached_for_seconds = 86400;
constexpr std::chrono::microseconds spin_time(50);

// A node's id is its address. None is ever freed.
struct Inode {
  mode_t mode;
  std::string bytes{};
  bool is_pushed = false;
  std::unordered_map<std::string, Inode*> children{};
};

fuse_session* session = nullptr;

Inode& inode_at(fuse_ino_t id) {
  static Inode root{S_IFDIR | 0755};
  return id == FUSE_ROOT_ID ? root : *reinterpret_cast<Inode*>(id);  // NOLINT(performance-no-int-to-ptr)
}

fuse_entry_param describe(const Inode* inode) {
  fuse_entry_param entry{};
  entry.attr_timeout = entry.entry_timeout = cached_for_seconds;
  if (inode == nullptr) return entry;
  entry.ino = entry.attr.st_ino = reinterpret_cast<fuse_ino_t>(inode);
  entry.attr.st_mode = inode->mode;
  entry.attr.st_nlink = 1;
  entry.attr.st_size = std::ssize(inode->bytes);
  return entry;
}

fuse_entry_param make(fuse_ino_t folder, const char* name, mode_t mode) {
  return describe(inode_at(folder).children[name] = new Inode{mode});
}

void reply_with_attributes(fuse_req_t request, fuse_ino_t id, fuse_file_info* /*file*/) {
  const fuse_entry_param entry = describe(&inode_at(id));
  fuse_reply_attr(request, &entry.attr, cached_for_seconds);
}

void open_inode(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  Inode& inode = inode_at(id);
  const bool reads_only = (file->flags & O_ACCMODE) == O_RDONLY;
  if ((file->flags & O_TRUNC) != 0) inode.bytes.clear();
  if (!std::exchange(inode.is_pushed, reads_only) && reads_only && inode.bytes.size() <= 16384) {
    fuse_bufvec pages{.count = 1, .idx = 0, .off = 0, .buf = {}};
    pages.buf[0].size = inode.bytes.size();
    pages.buf[0].mem = inode.bytes.data();
    fuse_lowlevel_notify_store(session, id, 0, &pages, {});
  }
  file->keep_cache = 1;
  file->noflush = reads_only ? 1 : 0;
  fuse_reply_open(request, file);
}

fuse_lowlevel_ops operations() {
  fuse_lowlevel_ops ops{};
  ops.init = [](void*, fuse_conn_info* connection) {
    connection->want &= ~unsigned{FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_SPLICE_READ};
  };
  ops.lookup = [](fuse_req_t request, fuse_ino_t folder, const char* name) {
    const fuse_entry_param entry = describe(inode_at(folder).children[name]);
    fuse_reply_entry(request, &entry);
  };
  ops.mkdir = [](fuse_req_t request, fuse_ino_t folder, const char* name, mode_t mode) {
    const fuse_entry_param entry = make(folder, name, S_IFDIR | mode);
    fuse_reply_entry(request, &entry);
  };
  ops.create = [](fuse_req_t request, fuse_ino_t folder, const char* name, mode_t mode,
                  fuse_file_info* file) {
    const fuse_entry_param entry = make(folder, name, mode);
    fuse_reply_create(request, &entry, file);
  };
  ops.unlink = [](fuse_req_t request, fuse_ino_t folder, const char* name) {
    inode_at(folder).children.erase(name);
    fuse_reply_err(request, 0);
  };
  ops.getattr = reply_with_attributes;
  ops.setattr = [](fuse_req_t request, fuse_ino_t id, struct stat*, int, fuse_file_info* file) {
    reply_with_attributes(request, id, file);
  };
  ops.open = open_inode;
  ops.read = [](fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, fuse_file_info*) {
    const std::string_view bytes = inode_at(id).bytes;
    const std::string_view part = bytes.substr(std::min(static_cast<size_t>(offset), bytes.size()), size);
    fuse_reply_buf(request, part.data(), part.size());
  };
  ops.write = [](fuse_req_t request, fuse_ino_t id, const char* part, size_t size, off_t offset,
                 fuse_file_info*) {
    std::string& bytes = inode_at(id).bytes;
    bytes.resize(std::max(bytes.size(), static_cast<size_t>(offset)));
    bytes.replace(static_cast<size_t>(offset), size, part, size);
    fuse_reply_write(request, size);
  };
  ops.flush = [](fuse_req_t request, fuse_ino_t, fuse_file_info*) { fuse_reply_err(request, 0); };
  ops.getxattr = [](fuse_req_t request, fuse_ino_t, const char*, size_t) {
    fuse_reply_err(request, ENODATA);
  };
  return ops;
}

}  // namespace

int main(int argc, char** argv) try {
  const fuse_lowlevel_ops ops = operations();
  fuse_args arguments = FUSE_ARGS_INIT(1, argv);
  session = fuse_session_new(&arguments, &ops, sizeof ops, nullptr);
  if (argc != 2 || session == nullptr || fuse_session_mount(session, argv[1]) != 0) return 1;
  trlmdb::fs::take_over_dropping_privileges(session);
  fuse_daemonize(0);
  pollfd device{fuse_session_fd(session), POLLIN, 0};
  ::fcntl(device.fd, F_SETFL, O_NONBLOCK);
  fuse_buf request{};
  for (auto busy_at = std::chrono::steady_clock::now();;) {
    const int result = fuse_session_receive_buf(session, &request);
    if (result > 0) {
      fuse_session_process_buf(session, &request);
      busy_at = std::chrono::steady_clock::now();
    } else if (result != -EAGAIN) {
      return 0;
    } else {
      std::chrono::steady_clock::now() - busy_at < spin_time ? ::sched_yield() : ::poll(&device, 1, -1);
    }
  }
} catch (const std::exception&) {
  return 1;
}
