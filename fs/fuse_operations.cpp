#include "fs/fuse_operations.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "fs/fuse_locks.hpp"
#include "fs/fuse_pretence.hpp"
#include "fs/fuse_request.hpp"

namespace trlmdb::fs {
namespace {

constexpr unsigned max_background = 1024;  // So that a RELEASE is seldom overtaken.
constexpr unsigned max_write = 256 << 10;  // Each write that waits holds this much memory.

uint64_t unsigned_offset(off_t offset) {
  return static_cast<uint64_t>(offset);
}

std::span<char> scratch(size_t size) {
  thread_local std::vector<char> buffer;
  if (buffer.size() < size) buffer.resize(size);
  return {buffer.data(), size};
}

void reply_sized(fuse_req_t request, std::string_view bytes, size_t room) {
  if (room == 0) {
    fuse_reply_xattr(request, bytes.size());
  } else if (room < bytes.size()) {
    fuse_reply_err(request, ERANGE);
  } else {
    fuse_reply_buf(request, bytes.data(), bytes.size());
  }
}

void fill_in(fuse_req_t request, fuse_file_info* file, const Opened& opened) {
  file->fh = static_cast<uint64_t>(opened.handle);
  file->direct_io = opened.generated ? 1 : 0;
  file->keep_cache = opened.generated || opened.has_old_pages ? 0 : 1;
  file->noflush = is_for_writing(file->flags) || services_of(request).readers_lock ? 0 : 1;
}

// Only root's changes leave them, and those through a shared map.
Filesystem::Privileges privileges_after(fuse_req_t request, const fuse_file_info* file) {
  return fuse_req_ctx(request)->uid == 0 || file->writepage != 0 ? Filesystem::Privileges::keep
                                                                 : Filesystem::Privileges::drop;
}

void make(fuse_req_t request, fuse_ino_t folder, const char* name, const Names::Blueprint& blueprint) {
  answer(request, [&](Filesystem& filesystem) {
    reply_entry(request, filesystem, filesystem.make(NodeId{folder}, name, blueprint, caller_of(request)));
  });
}

void on_init(void* /*filesystem*/, fuse_conn_info* connection) {
  // Cached pages are dropped on notice, so a read need not check the mtime first.
  connection->want &= ~unsigned{FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_SPLICE_READ};
  connection->want |= connection->capable & FUSE_CAP_CACHE_SYMLINKS;
  connection->max_write = max_write;
  connection->max_background = max_background;
  connection->congestion_threshold = max_background * 3 / 4;
}

void on_lookup(fuse_req_t request, fuse_ino_t folder, const char* name) {
  answer(request, [&](Filesystem& filesystem) {
    reply_entry(request, filesystem, filesystem.lookup(NodeId{folder}, name, caller_of(request)));
  });
}

void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t references) {
  services_of(request).filesystem.forget(NodeId{node}, references);
  fuse_reply_none(request);
}

void on_getattr(fuse_req_t request, fuse_ino_t node, fuse_file_info* /*file*/) {
  answer(request,
         [&](Filesystem& filesystem) { reply_attributes(request, filesystem.get_attributes(NodeId{node})); });
}

void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat* wanted, int fields,
                fuse_file_info* /*file*/) {
  const auto has = [&](int field) { return (fields & field) != 0; };
  const FileTime now = Instant::now().file_time();
  const auto time = [&](const timespec& given, int now_field) {
    return has(now_field) ? now : FileTime{given.tv_sec, static_cast<uint32_t>(given.tv_nsec)};
  };
  AttributeUpdate update;
  if (has(FUSE_SET_ATTR_MODE)) update.mode = wanted->st_mode;
  if (has(FUSE_SET_ATTR_UID)) update.uid = wanted->st_uid;
  if (has(FUSE_SET_ATTR_GID)) update.gid = wanted->st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) update.size = unsigned_offset(wanted->st_size);
  if (has(FUSE_SET_ATTR_MTIME)) update.mtime = time(wanted->st_mtim, FUSE_SET_ATTR_MTIME_NOW);
  if (has(FUSE_SET_ATTR_ATIME)) update.atime = time(wanted->st_atim, FUSE_SET_ATTR_ATIME_NOW);
  // One that sets nothing stands for a chown to the same owner, or comes before a write to such a file.
  update.drops_privileges = update.uid || update.gid ||
                            (update.size ? fuse_req_ctx(request)->uid != 0 : !update.mtime && !update.atime);
  answer(request, [&](Filesystem& filesystem) {
    reply_attributes(request, filesystem.set_attributes(NodeId{node}, update));
  });
}

void on_readlink(fuse_req_t request, fuse_ino_t node) {
  answer(request, [&](Filesystem& filesystem) {
    fuse_reply_readlink(request, filesystem.read_link(NodeId{node}, caller_of(request)).c_str());
  });
}

void on_rename(fuse_req_t request, fuse_ino_t from, const char* from_name, fuse_ino_t to, const char* to_name,
               unsigned flags) {
  acknowledge(request, [&](Filesystem& filesystem) {
    filesystem.rename(NodeId{from}, from_name, NodeId{to}, to_name, flags);
  });
}

void on_link(fuse_req_t request, fuse_ino_t file, fuse_ino_t folder, const char* name) {
  answer(request, [&](Filesystem& filesystem) {
    reply_entry(request, filesystem, filesystem.link(NodeId{file}, NodeId{folder}, name));
  });
}

template <Kind Removed>
void on_remove(fuse_req_t request, fuse_ino_t folder, const char* name) {
  acknowledge(request, [&](Filesystem& filesystem) { filesystem.remove(NodeId{folder}, name, Removed); });
}

void on_open(fuse_req_t request, fuse_ino_t node, fuse_file_info* file) {
  answer(request, [&](Filesystem& filesystem) {
    fill_in(request, file, filesystem.open(NodeId{node}, file->flags, caller_of(request)));
    if (fuse_reply_open(request, file) != 0) filesystem.release(handle_of(file));
  });
}

void on_create(fuse_req_t request, fuse_ino_t folder, const char* name, mode_t mode, fuse_file_info* file) {
  answer(request, [&](Filesystem& filesystem) {
    const auto [info, opened] =
        filesystem.create(NodeId{folder}, name, mode, file->flags, caller_of(request));
    fill_in(request, file, opened);
    const fuse_entry_param entry = entry_param(info);
    if (fuse_reply_create(request, &entry, file) == 0) return;
    filesystem.release(opened.handle);
    filesystem.forget(info.id, 1);
  });
}

void on_read(fuse_req_t request, fuse_ino_t /*node*/, size_t size, off_t offset, fuse_file_info* file) {
  answer(request, [&](Filesystem& filesystem) {
    const std::span<char> buffer = scratch(size);
    const auto is_interrupted = [request] { return fuse_req_interrupted(request) != 0; };
    fuse_reply_buf(request, buffer.data(),
                   filesystem.read(handle_of(file), unsigned_offset(offset), buffer, is_interrupted));
  });
}

void on_write(fuse_req_t request, fuse_ino_t /*node*/, const char* bytes, size_t size, off_t offset,
              fuse_file_info* file) {
  answer(request, [&](Filesystem& filesystem) {
    const bool append = (file->flags & O_APPEND) != 0 && file->writepage == 0;
    filesystem.write(handle_of(file), unsigned_offset(offset), {bytes, size}, append,
                     privileges_after(request, file));
    fuse_reply_write(request, size);
  });
}

template <void (Filesystem::*Action)(HandleId)>
void on_handle(fuse_req_t request, fuse_ino_t /*node*/, fuse_file_info* file) {
  acknowledge(request, [&](Filesystem& filesystem) { (filesystem.*Action)(handle_of(file)); });
}

// Locks go first: saving may take a while, and the program that closed the file has long gone on.
void on_flush(fuse_req_t request, fuse_ino_t node, fuse_file_info* file) {
  services_of(request).locks.release_records_of(Filesystem::inode_of(handle_of(file)), file->lock_owner);
  on_handle<&Filesystem::flush>(request, node, file);
}

void on_release(fuse_req_t request, fuse_ino_t node, fuse_file_info* file) {
  services_of(request).locks.release_handle(Filesystem::inode_of(handle_of(file)), handle_of(file));
  on_handle<&Filesystem::release>(request, node, file);
}

void on_fsync(fuse_req_t request, fuse_ino_t node, int /*data_only*/, fuse_file_info* file) {
  on_handle<&Filesystem::sync>(request, node, file);
}

template <bool Plus>
void on_readdir(fuse_req_t request, fuse_ino_t /*node*/, size_t size, off_t offset, fuse_file_info* file) {
  answer(request, [&](Filesystem& filesystem) {
    const std::span<char> buffer = scratch(size);
    size_t used = 0;
    const auto emit = [&](const ListEntry& entry, uint64_t next, const std::function<NodeInfo()>& describe) {
      const std::string name(entry.name);
      const size_t needed = Plus ? fuse_add_direntry_plus(request, nullptr, 0, name.c_str(), nullptr, 0)
                                 : fuse_add_direntry(request, nullptr, 0, name.c_str(), nullptr, 0);
      if (needed > size - used) return false;
      fuse_entry_param param = entry_param(Plus ? describe() : NodeInfo{});
      if (param.ino == 0) {
        param.attr.st_ino = entry.inode;
        param.attr.st_mode = entry.type;
      }
      used += Plus ? fuse_add_direntry_plus(request, &buffer[used], needed, name.c_str(), &param,
                                            static_cast<off_t>(next))
                   : fuse_add_direntry(request, &buffer[used], needed, name.c_str(), &param.attr,
                                       static_cast<off_t>(next));
      return true;
    };
    try {
      filesystem.list(handle_of(file), unsigned_offset(offset), emit);
    } catch (const Error&) {
      // The entries so far are counted as lookups. The error comes again with the next request.
      if (used == 0) throw;
    }
    fuse_reply_buf(request, buffer.data(), used);
  });
}

void on_statfs(fuse_req_t request, fuse_ino_t /*node*/) {
  answer(request, [&](Filesystem& filesystem) {
    const struct statvfs usage = filesystem.usage();
    fuse_reply_statfs(request, &usage);
  });
}

void on_getxattr(fuse_req_t request, fuse_ino_t node, const char* name_text, size_t room) {
  const std::string_view name = name_text;
  // The kernel asks for security.capability before a file's first write.
  if (!name.starts_with("user.")) {
    return void(fuse_reply_err(request, name.starts_with("system.") ? EOPNOTSUPP : ENODATA));
  }
  answer(request, [&](Filesystem& filesystem) {
    const auto value = filesystem.get_xattr(NodeId{node}, name, caller_of(request));
    if (!value) return void(fuse_reply_err(request, ENODATA));
    reply_sized(request, *value, room);
  });
}

void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t room) {
  answer(request, [&](Filesystem& filesystem) {
    reply_sized(request, filesystem.list_xattrs(NodeId{node}, caller_of(request)), room);
  });
}

void on_setxattr(fuse_req_t request, fuse_ino_t node, const char* name, const char* value, size_t size,
                 int flags) {
  acknowledge(request, [&](Filesystem& filesystem) {
    filesystem.set_xattr(NodeId{node}, name, std::string_view(value, size), flags);
  });
}

void on_removexattr(fuse_req_t request, fuse_ino_t node, const char* name) {
  acknowledge(request,
              [&](Filesystem& filesystem) { filesystem.set_xattr(NodeId{node}, name, std::nullopt, 0); });
}

void on_fallocate(fuse_req_t request, fuse_ino_t /*node*/, int mode, off_t offset, off_t count,
                  fuse_file_info* file) {
  acknowledge(request, [&](Filesystem& filesystem) {
    filesystem.allocate(handle_of(file), mode, unsigned_offset(offset), unsigned_offset(count),
                        privileges_after(request, file));
  });
}

void on_lseek(fuse_req_t request, fuse_ino_t /*node*/, off_t offset, int whence, fuse_file_info* file) {
  answer(request, [&](Filesystem& filesystem) {
    fuse_reply_lseek(request, static_cast<off_t>(filesystem.seek(handle_of(file), unsigned_offset(offset),
                                                                 whence == SEEK_DATA)));
  });
}

}  // namespace

const fuse_lowlevel_ops& fuse_operations() {
  static const fuse_lowlevel_ops operations = [] {
    fuse_lowlevel_ops ops{};
    ops.init = on_init;
    ops.lookup = on_lookup;
    ops.forget = on_forget;
    ops.getattr = on_getattr;
    ops.setattr = on_setattr;
    ops.readlink = on_readlink;
    ops.mknod = [](fuse_req_t request, fuse_ino_t folder, const char* name, mode_t mode, dev_t device) {
      make(request, folder, name, {mode, device});
    };
    ops.mkdir = [](fuse_req_t request, fuse_ino_t folder, const char* name, mode_t mode) {
      make(request, folder, name, {S_IFDIR | mode});
    };
    ops.symlink = [](fuse_req_t request, const char* target, fuse_ino_t folder, const char* name) {
      make(request, folder, name, {S_IFLNK | 0777, 0, target});
    };
    ops.link = on_link;
    ops.unlink = on_remove<Kind::file>;
    ops.rmdir = on_remove<Kind::folder>;
    ops.rename = on_rename;
    ops.open = ops.opendir = on_open;
    ops.create = on_create;
    ops.read = on_read;
    ops.write = on_write;
    ops.flush = on_flush;
    ops.release = ops.releasedir = on_release;
    ops.fsync = ops.fsyncdir = on_fsync;
    ops.readdir = on_readdir<false>;
    ops.readdirplus = on_readdir<true>;
    ops.statfs = on_statfs;
    ops.getxattr = on_getxattr;
    ops.listxattr = on_listxattr;
    ops.setxattr = on_setxattr;
    ops.removexattr = on_removexattr;
    ops.fallocate = on_fallocate;
    ops.lseek = on_lseek;
    add_lock_operations(ops);
    return with_pretence(ops);
  }();
  return operations;
}

}  // namespace trlmdb::fs
