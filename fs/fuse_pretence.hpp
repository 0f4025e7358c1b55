#pragma once

#include "fs/fuse_request.hpp"

namespace trlmdb::fs {

// The same operations, but that those of inotify's helper change nothing: see fs/echo.hpp. Call it once.
fuse_lowlevel_ops with_pretence(const fuse_lowlevel_ops& real);

}  // namespace trlmdb::fs
