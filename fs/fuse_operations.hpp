#pragma once

#include "fs/fuse_request.hpp"

namespace trlmdb::fs {

// libfuse's handlers. Each only translates, and one place turns exceptions into errno.
// The session's user data must be the Services.
const fuse_lowlevel_ops& fuse_operations();

}  // namespace trlmdb::fs
