#include "fs/fuse_locks.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include "fs/fuse_request.hpp"

namespace trlmdb::fs {
namespace {

using Family = FileLocks::Family;
using Type = FileLocks::Type;

FileLocks::Lock record_lock(const fuse_file_info* file, const struct flock& range) {
  const auto first = static_cast<uint64_t>(range.l_start);
  return {Family::record,
          range.l_type == F_WRLCK   ? Type::exclusive
          : range.l_type == F_RDLCK ? Type::shared
                                    : Type::none,
          file->lock_owner,
          handle_of(file),
          range.l_pid,
          first,
          range.l_len == 0 ? UINT64_MAX : first + static_cast<uint64_t>(range.l_len) - 1};
}

void set_lock(fuse_req_t request, const FileLocks::Lock& wanted, bool may_wait) {
  answer(request, [&](Filesystem&) {
    FileLocks& locks = services_of(request).locks;
    const uint64_t inode = Filesystem::inode_of(wanted.handle);
    if (!may_wait) return void(fuse_reply_err(request, locks.try_set(inode, wanted) ? 0 : EAGAIN));
    fuse_req_interrupt_func(
        request, [](fuse_req_t waiting, void* all) { static_cast<FileLocks*>(all)->interrupt(waiting); },
        &locks);
    locks.set(inode, wanted,
              {request, [request](int result) { fuse_reply_err(request, result); },
               [request] { return fuse_req_interrupted(request) != 0; }});
  });
}

void on_getlk(fuse_req_t request, fuse_ino_t /*node*/, fuse_file_info* file, struct flock* range) {
  const auto held =
      services_of(request).locks.obstacle(Filesystem::inode_of(handle_of(file)), record_lock(file, *range));
  range->l_type = static_cast<short>(!held ? F_UNLCK : held->type == Type::shared ? F_RDLCK : F_WRLCK);
  if (held) {
    range->l_start = static_cast<off_t>(held->first);
    range->l_len = held->last == UINT64_MAX ? 0 : static_cast<off_t>(held->last - held->first + 1);
    range->l_pid = held->process;
  }
  fuse_reply_lock(request, range);
}

void on_setlk(fuse_req_t request, fuse_ino_t /*node*/, fuse_file_info* file, struct flock* range,
              int may_wait) {
  if (range->l_type == F_RDLCK && !is_for_writing(Filesystem::flags_of(handle_of(file))))
    services_of(request).readers_lock = true;
  set_lock(request, record_lock(file, *range), may_wait != 0);
}

void on_flock(fuse_req_t request, fuse_ino_t /*node*/, fuse_file_info* file, int operation) {
  const Type type = (operation & LOCK_EX) != 0   ? Type::exclusive
                    : (operation & LOCK_SH) != 0 ? Type::shared
                                                 : Type::none;
  set_lock(request, {Family::flock, type, file->fh, handle_of(file)}, (operation & LOCK_NB) == 0);
}

}  // namespace

void add_lock_operations(fuse_lowlevel_ops& operations) {
  operations.getlk = on_getlk;
  operations.setlk = on_setlk;
  operations.flock = on_flock;
}

}  // namespace trlmdb::fs
