#pragma once

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>

#include "fs/filesystem.hpp"

namespace trlmdb::fs {

// libfuse's handlers. Each only translates, and one place turns exceptions into errno.
// The session's user data must be the Filesystem.
const fuse_lowlevel_ops& fuse_operations();

}  // namespace trlmdb::fs
