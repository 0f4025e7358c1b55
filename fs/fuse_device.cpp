#include "fs/fuse_device.hpp"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include "fs/fuse_request.hpp"

namespace trlmdb::fs {
namespace {

// The thread that reads INIT answers it, before it does anything else.
thread_local bool answers_with_privileges = false;

ssize_t read_request(int device, void* buffer, size_t size, void* /*services*/) {
  const ssize_t received = ::read(device, buffer, size);
  const auto* const header = static_cast<const fuse_in_header*>(buffer);
  if (received > 0 && header->opcode == FUSE_INIT)
    answers_with_privileges =
        (reinterpret_cast<const fuse_init_in*>(header + 1)->flags & FUSE_HANDLE_KILLPRIV_V2) != 0;
  return received;
}

ssize_t write_reply(int device, iovec* parts, int count, void* /*services*/) {
  if (std::exchange(answers_with_privileges, false) && count == 2 &&
      parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE)
    static_cast<fuse_init_out*>(parts[1].iov_base)->flags |= FUSE_HANDLE_KILLPRIV_V2;
  return ::writev(device, parts, count);
}

}  // namespace

void take_over_dropping_privileges(fuse_session* session) {
  fuse_custom_io io{};
  io.read = read_request;
  io.writev = write_reply;
  if (fuse_session_custom_io(session, &io, fuse_session_fd(session)) != 0) throw std::bad_alloc();
}

}  // namespace trlmdb::fs
