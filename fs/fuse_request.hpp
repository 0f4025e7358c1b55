#pragma once

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>

#include <atomic>

#include "fs/echo.hpp"
#include "fs/file_locks.hpp"
#include "fs/filesystem.hpp"

// What the handlers of the kernel's requests share.
namespace trlmdb::fs {

// A session's user data.
struct Services {
  Filesystem& filesystem;
  FileLocks locks{};
  Pretence pretence{};
  // A close() releases the process's record locks, so then even a reader's must be heard of.
  std::atomic<bool> readers_lock = false;
};

inline Services& services_of(fuse_req_t request) {
  return *static_cast<Services*>(fuse_req_userdata(request));
}

inline HandleId handle_of(const fuse_file_info* file) {
  return HandleId{file->fh};
}

int errno_of_current_exception();
Caller caller_of(fuse_req_t request);
fuse_entry_param entry_param(const NodeInfo& info);
void reply_entry(fuse_req_t request, Filesystem& filesystem, const NodeInfo& info);
void reply_attributes(fuse_req_t request, const NodeInfo& info);

// `work` replies, as its last step.
template <class Work>
void answer(fuse_req_t request, Work work) {
  try {
    work(services_of(request).filesystem);
  } catch (...) {
    fuse_reply_err(request, errno_of_current_exception());
  }
}

template <class Work>
void acknowledge(fuse_req_t request, Work work) {
  answer(request, [&](Filesystem& filesystem) {
    work(filesystem);
    fuse_reply_err(request, 0);
  });
}

}  // namespace trlmdb::fs
