#pragma once

struct fuse_lowlevel_ops;

namespace trlmdb::fs {

void add_lock_operations(fuse_lowlevel_ops& operations);

}  // namespace trlmdb::fs
